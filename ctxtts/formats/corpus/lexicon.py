"""Reading of pronunciation lexicons: those of CMUdict, Kaldi, HTK, WikiPron and MFA, and tables of a user's own."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.tables.lexicon import IPA_SIGN, NUMBER, WORD_CLASS, Entry, split_entries
from ctxtts.formats.io.files import nfc
from ctxtts.formats.io.prose import read_prose
from ctxtts.settings import TextSettings

MAX_LEXICON_BYTES = 32 << 20
_LONGEST_LINE = 1000
_COMMENT = re.compile(r'\s*(?:"?(?:;;;|##|// )|"?#(?:\s|$)|sep=.$|[\s,;|]*$)')
_OTHER_FORMAT = re.compile(r'<\?xml|<lexicon\b|\(lex\.add|\("[^"]*" \S+ \(|[\[{]\s*(?:$|[{"].*":)')
_VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")
_NOT_A_WORD = re.compile(r"<.+>|\[.+]|\{.+}|\+\+.+\+\+|!(?:sil|enter|exit)\w*|sent-(?:start|end)", re.IGNORECASE)
_NOISE = re.compile(r"(?:spn|nsn|SIL)(?:_S)?|SPN|NSN|\+\w+\+")
_MARKS = ".ˈˌ' /[]=()‿˩˨˧˦˥⁰¹²³⁴⁵⁻\u0361\u035c"
_LOOSE_TIE = re.compile(" ?([\u0361\u035c]) ?")
# Control codes, emoji, a tie bar with no letter before it, and what a spreadsheet writes for no value.
_NO_SOUND = re.compile(
    r"[\x00-\x1f\u2100-\u214f\u2600-\u27bf\ufffd\U0001f000-\U0001faff]|(?:^|[-.ˈˌ'/\[0-9˥-˩⁰¹²³⁴-⁻])[\u0361\u035c]"
    r"|^(?:NaN|#N/A|#[A-Z/0]+[!?])$"
)
_PLAIN_WORD = re.compile("(?=.*[aeiouy])[a-z]*[b-df-hj-np-tv-z][aeiouy][a-z]+|of|the|[A-Z][a-z]{2,}|[A-Z]{4,}")


def read_lexicon(path: Path, settings: TextSettings, lower: Callable[[str], str] = str.lower) -> dict[str, str]:
    """Return the likeliest pronunciation of each word or phrase, or of equals the first, under its `lower` case.

    A headword with capitals keeps them only beside another that it would hide, as US does beside us. Raises FileError
    for a malformed line or an empty lexicon.
    """
    entries = read_entries(path, settings)
    lexicon = {entry.word: entry.sounds for entry in entries if lower(entry.word) == entry.word}
    for entry in sorted(entries, key=lambda own: own.word.isupper()):
        if lexicon.setdefault(lower(entry.word), entry.sounds) != entry.sounds:
            lexicon[entry.word] = entry.sounds
    return {word: sounds.removeprefix("=").strip() for word, sounds in lexicon.items()}


def read_entries(path: Path, settings: TextSettings) -> list[Entry]:
    """Return the likeliest entry for each headword as it is written. Those for silence and noise are left out."""
    text = nfc(read_prose([path], MAX_LEXICON_BYTES, settings)[0])
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _LONGEST_LINE and len(line := re.sub(" +", " ", line)) > _LONGEST_LINE:
            raise FileError(path, f"the line is over {_LONGEST_LINE} characters. Write one word on each.", number)
        if not _COMMENT.match(line):
            lines.append((number, re.sub(r"(?<=\S)\s+#(?:\s.*|[0-9]+\s*)$", "", line) if "#" in line else line))
    if lines and _OTHER_FORMAT.match(lines[0][1].strip()):
        raise FileError(path, "is XML, JSON or Scheme. Write a word, a tab and its phones on each line.", lines[0][0])
    best: dict[str, Entry] = {}
    for entry in _tidied(split_entries(lines, path), path):
        if entry.word not in best or entry.weight > best[entry.word].weight:
            best[entry.word] = entry
    if not best:
        raise FileError(path, "holds no words. Write a word and its phones on each line.")
    return list(best.values())


def _tidied(entries: Sequence[Entry], path: Path) -> Iterator[Entry]:
    """Yield the entries with nothing but the headword and the sounds, without what recognisers add to them."""
    is_phonetic = any(IPA_SIGN.search(entry.sounds) for entry in entries)
    # In SAMPA a digit is a vowel.
    digits_are_numbers = is_phonetic or all(re.match(rf"{NUMBER.pattern}\s", entry.sounds) for entry in entries)
    has_colons = all(entry.word.endswith(":") for entry in entries)
    for line, word, sounds, weight, is_delimited in entries:
        word = _VARIANT.sub("", word.removesuffix(":" * has_colons)).replace("’", "'").replace("ʼ", "'")
        tokens = _LOOSE_TIE.sub(r"\1", sounds.partition(" #")[0]).split()
        if _NOT_A_WORD.fullmatch(word) or (len(tokens) == 1 and _NOISE.fullmatch(tokens[0]) and word != "SIL"):
            continue
        if len(tokens) > 1 and (tokens[0] in ("[]", f"[{word}]", "->", "→") or _repeats(word, tokens)):
            del tokens[0]
        numbers: list[float] = []
        while len(tokens) > 1 and NUMBER.fullmatch(tokens[0]) and (not tokens[0].isdigit() or digits_are_numbers):
            if tokens[0].isdigit() and not is_phonetic and numbers and tokens[0] not in "01":
                break
            numbers.append(float(tokens.pop(0).replace(",", ".")))
        if len(tokens) == 1 and _NOISE.fullmatch(tokens[0]):
            continue
        is_text = tokens[:1] == ["="] or sounds.startswith("=")
        if len(tokens) > 1 and not is_text and (tokens[-1] == "sp" or WORD_CLASS.fullmatch(tokens[-1].strip("()"))):
            del tokens[-1]
        sounds = " ".join(tokens)
        if "_" in sounds and all(token[-2:] in ("_B", "_I", "_E", "_S") for token in tokens):
            sounds = " ".join(token[:-2] for token in tokens)
        if not is_text:  # Of several pronunciations in one cell, the first is taken.
            sounds = re.split(r"(?<=[/\]])\s*[,;~]?\s*(?=[/\[])|(?<=\S)[,;] (?=\S)| ~ ", sounds, maxsplit=1)[0]
        is_number = NUMBER.fullmatch(sounds) and (is_phonetic or not sounds.isdigit())
        is_damaged = not is_text and (_NO_SOUND.search(sounds) or (is_phonetic and sounds[:1] == '"'))
        if not word or not sounds.strip(_MARKS) or is_number or is_damaged:
            found = excerpt(f"{word} {sounds}".strip())
            raise FileError(path, f"expected a word and then its phones, but found {found}.", line)
        if not is_delimited and is_phonetic and len(tokens) > 1 and _PLAIN_WORD.fullmatch(tokens[0]):
            cause = f"{excerpt(tokens[0])} looks like a word, not a phone. Put a tab between a phrase and its phones."
            raise FileError(path, cause, line)
        yield Entry(line, word, sounds, numbers[0] if numbers else weight)


def _repeats(word: str, tokens: Sequence[str]) -> bool:
    """Return whether the word is written twice before its phones, as in Kaldi's align_lexicon.txt."""
    return tokens[0] == word and tokens[1][-2:] in ("_B", "_S")
