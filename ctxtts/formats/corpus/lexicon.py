"""Reading of pronunciation lexicons, with a word and its phones on each line: CMUdict, Kaldi, WikiPron and MFA."""

import re
import unicodedata
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import numbered_lines
from ctxtts.formats.io.prose import read_prose
from ctxtts.settings import TextSettings

MAX_LEXICON_BYTES = 32 << 20
_LONGEST_LINE, _LONGEST_PHONE, _MOST_PHONES = 1000, 12, 2000
_VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")
_PROBABILITIES = re.compile(r"(?:[0-9]+\.[0-9]+\s+)*")


def read_lexicon(path: Path, settings: TextSettings) -> dict[str, str]:
    """Return the first pronunciation of each word, as lower-case word -> phones separated by single spaces.

    Pronunciation probabilities are dropped. Raises FileError for a malformed line or an empty lexicon.
    """
    entries: dict[str, str] = {}
    for number, line in numbered_lines(read_prose([path], MAX_LEXICON_BYTES, settings)[0]):
        if (line := " ".join(line.split())).startswith((";;;", "# ")):
            continue
        word, *rest = line.partition(" #")[0].split(maxsplit=1)
        probabilities = _PROBABILITIES.match(written := "".join(rest))
        phones = written[probabilities.end() if probabilities else 0 :].split()
        if not set(phones) - set(".ˈˌ'") or len(line) > _LONGEST_LINE or max(map(len, phones)) > _LONGEST_PHONE:
            cause = f"expected a word and then its phones, with spaces between them, but found {excerpt(line)}."
            raise FileError(path, cause, number)
        word = unicodedata.normalize("NFKC", _VARIANT.sub("", word)).lower().replace("’", "'").replace("ʼ", "'")
        entries.setdefault(word, " ".join(phones))
    if not entries:
        raise FileError(path, "holds no words. Write a word and its phones on each line.")
    if len(set(" ".join(entries.values()).split())) > _MOST_PHONES:
        raise FileError(path, f"has over {_MOST_PHONES} different phones. Put spaces between the phones of a word.")
    return entries
