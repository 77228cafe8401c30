"""Reading of natural-language text, which unlike labels may be in a legacy encoding from before Unicode."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.io.files import decode_text, read_bytes, unicode_encoding
from ctxtts.settings import TextSettings

log = logging.getLogger(__name__)

_WESTERN = "cp1252"
_LEGACY_ENCODINGS = {
    "ru uk be bg mk sr ky kk tt ba": "cp1251 koi8_r koi8_u cp866",
    "pl cs sk hu sl hr bs ro sq": "cp1250 iso8859_2",
    "lt lv et": "cp1257",
    "el grc": "cp1253",
    "tr az ku": "cp1254",
    "he": "cp1255",
    "ar fa ur": "cp1256",
    "vi": "cp1258",
    "th": "cp874",
    "ja": "cp932 euc_jp",
    "ko": "cp949",
    "cmn yue hak zh": "gb18030 big5",
}
_SAMPLE_BYTES = 1 << 18


def read_prose(paths: Sequence[Path], limit: int, settings: TextSettings) -> list[str]:
    """Return the text of each file, of at most `limit` bytes, decoded by `decode_prose`."""
    return decode_prose({path: read_bytes(path, limit) for path in paths}, settings)


def decode_prose(contents: Mapping[Path, bytes], settings: TextSettings) -> list[str]:
    """Return the text of each file's bytes, in order.

    All the files that are not Unicode are read in one encoding: that of the settings, or a guess that is logged.
    """
    old = {path: data for path, data in contents.items() if _is_legacy(data)}
    encoding = settings.encoding
    if (
        old
        and not encoding
        and (encoding := _guess_encoding(b"\n".join(old.values())[:_SAMPLE_BYTES], settings.language))
    ):
        log.warning("%s is not UTF-8, and is read as %s. If that is wrong, pass --encoding.", next(iter(old)), encoding)
    return [
        decode_text(_as_utf8(data, path, encoding) if encoding and path in old else data, path)
        for path, data in contents.items()
    ]


def _is_legacy(data: bytes) -> bool:
    """Return whether the bytes look like a legacy encoding. UTF-8 with a few damaged bytes does not."""
    if data.isascii() or unicode_encoding(data) != "utf-8" or b"\0" in data:
        return False
    text = data.decode(errors="replace")
    return 3 * text.count("\ufffd") > len(text) - len(text.encode("ascii", "ignore"))


def _guess_encoding(data: bytes, language: str | None) -> str | None:
    """Return the likeliest of the legacy encodings that are usual for the language, or None if none fits."""
    from charset_normalizer import from_bytes

    code = (language or "").lower().replace("_", "-").partition("-")[0]
    everything = f"{_WESTERN} {' '.join(_LEGACY_ENCODINGS.values())}"
    candidates = next(
        (encodings for codes, encodings in _LEGACY_ENCODINGS.items() if code in codes.split()),
        _WESTERN if code else everything,
    )
    if " " not in candidates:
        return candidates
    best = from_bytes(data.rpartition(b"\n")[0] or data, cp_isolation=candidates.split(), threshold=1.0).best()
    return best.encoding if best else None


def _as_utf8(data: bytes, path: Path, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise CtxttsError(f"there is no text encoding {excerpt(encoding)}. Try cp1252, cp1251 or shift_jis.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FileError(path, f"is not {encoding} text. Save it as UTF-8, or pass --encoding.", line) from None
