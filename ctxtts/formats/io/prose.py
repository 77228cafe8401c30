"""Files of human language, which unlike labels may be in any of the encodings from before Unicode."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.io.files import decode_text, read_bytes, unicode_encoding
from ctxtts.settings import TextSettings

log = logging.getLogger(__name__)

_WESTERN = "cp1252"
_USUAL = {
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
    return decode_prose({path: read_bytes(path, limit) for path in paths}, settings)


def decode_prose(contents: Mapping[Path, bytes], settings: TextSettings) -> list[str]:
    """Those that are not Unicode are taken to share one encoding: the stated one, or a guess that is announced."""
    old = {path: data for path, data in contents.items() if _is_legacy(data)}
    encoding = settings.encoding
    if old and not encoding and (encoding := _guess(b"\n".join(old.values())[:_SAMPLE_BYTES], settings.language)):
        log.warning("%s is not UTF-8, and is read as %s. If that is wrong, pass --encoding.", next(iter(old)), encoding)
    return [
        decode_text(_as_utf8(data, path, encoding) if encoding and path in old else data, path)
        for path, data in contents.items()
    ]


def _is_legacy(data: bytes) -> bool:
    """UTF-8 with a few damaged bytes is not."""
    if data.isascii() or unicode_encoding(data) != "utf-8" or b"\0" in data:
        return False
    text = data.decode(errors="replace")
    return 3 * text.count("\ufffd") > len(text) - len(text.encode("ascii", "ignore"))


def _guess(data: bytes, language: str | None) -> str | None:
    from charset_normalizer import from_bytes

    code = (language or "").lower().replace("_", "-").partition("-")[0]
    everything = f"{_WESTERN} {' '.join(_USUAL.values())}"
    usual = next((own for codes, own in _USUAL.items() if code in codes.split()), _WESTERN if code else everything)
    if " " not in usual:
        return usual
    best = from_bytes(data.rpartition(b"\n")[0] or data, cp_isolation=usual.split(), threshold=1.0).best()
    return best.encoding if best else None


def _as_utf8(data: bytes, path: Path, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise CtxttsError(f"there is no text encoding {excerpt(encoding)}. Try cp1252, cp1251 or shift_jis.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FileError(path, f"is not {encoding} text. Save it as UTF-8, or pass --encoding.", line) from None
