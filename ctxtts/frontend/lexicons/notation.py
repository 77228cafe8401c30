"""Rewriting sounds in one notation: spaces between phones, and each tone as digits after its vowel."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from ctxtts.frontend.ipa import classes_of, normalise_ipa

_TONE_MARKS = "˩˨˧˦˥⁰¹²³⁴⁵⁶⁷⁸⁹"
_TONE_DIGITS = str.maketrans(_TONE_MARKS, "123450123456789")
_HAS_TONE = re.compile(f"[{_TONE_MARKS}]")
_SILENT = "‿⁀|‖()↗↘⁻"
_PIECE = re.compile(rf"[.ˈˌ']|[0-9]+|[{_TONE_MARKS}][{_TONE_MARKS}ˀ⁻]*|_.|.", re.DOTALL)
_ODD = re.compile(rf"[{_TONE_MARKS}{re.escape(_SILENT.replace('|', ''))}]|^[/\[]|.[/\]]$|.[ˈˌ]|\w[.]\w")
_JOINED = re.compile("t[ʃɕʂ]|d[ʒʑʐ]|ʈʂ|ɖʐ|[aeɔo]ɪ|[aoə]ʊ")
_NAMED = re.compile(r"[ˈˌ']?(?:[A-Z]{1,3}[0-9]?|[a-z]+[0-9]{1,3})")


def is_vowel(symbols: str) -> bool:
    """Return whether a phone in IPA can be a syllable's nucleus."""
    return bool(classes_of(symbols) & {"Vowel", "Syllabic"})


def bare(token: str) -> str:
    """Return a written phone in canonical IPA, without its stress and its tone."""
    return normalise_ipa(_HAS_TONE.sub("", token).lstrip("ˈˌ'").rstrip("0123456789"))


def segments_of(token: str) -> list[str]:
    """Split unspaced sounds into marks of stress and tone, dots, and letters with their diacritics."""
    found: list[str] = []
    for piece in _PIECE.findall(token):
        is_mark = unicodedata.category(piece[0]) in ("Mn", "Mc", "Lm", "Sk", "Cf") or piece[0] in ":\\`~_"
        follows_letter = bool(found) and _is_phone(found[-1])
        is_prefix = follows_letter and (found[-1][-1] in "\u0361\u035c" or found[-1] in "ᵐⁿᵑᶮᶯ")
        if follows_letter and _is_phone(piece) and (is_prefix or (is_mark and piece not in "ᵐᵑᶮᶯ")):
            found[-1] += "ː" if piece == ":" and not token.isascii() else piece
        elif piece not in _SILENT and piece != "-":
            found.append(piece)
    return found


def _is_phone(piece: str) -> bool:
    return piece[0] not in f".ˈˌ'0123456789{_TONE_MARKS}"


@lru_cache(maxsize=4096)
def _is_syllable(token: str) -> bool:
    """Return whether a token has too much in it for one phone, such as a true consonant before a vowel."""
    letters = [classes_of(piece) for piece in segments_of(token) if _is_phone(piece)]
    first = next((at for at, classes in enumerate(letters) if "Vowel" in classes), None)
    if first is None:
        return len(letters) > 3
    has_onset = any("Consonant" in classes and "Glide" not in classes for classes in letters[:first])
    return has_onset or len(letters) > 3 or (first > 0 and "Consonant" in letters[-1] and "Glide" not in letters[-1])


class Notation:
    """The way in which a set of pronunciations is written. `phones` are known to be single phones, in IPA."""

    def __init__(self, phones: Collection[str] = (), is_unspaced: bool = False) -> None:
        self._phones, self._is_unspaced = phones, is_unspaced

    @classmethod
    def of(cls, entries: Collection[str]) -> "Notation":
        """Return the notation of a lexicon, whose spaced entries show what its phones are."""
        spaced = [entry for entry in entries if " " in entry and entry[0] not in "/["]
        if 2 * len(spaced) < len(entries):
            spaced = [entry for entry in spaced if not any(map(_is_syllable, entry.split()))]
        elif odd := {own for own in set(" ".join(spaced).split()) if not own.isascii() and _is_syllable(own)}:
            spaced = [own for own in spaced if 2 * sum(map(odd.__contains__, own.split())) <= own.count(" ")]
        return cls(set(map(bare, set(" ".join(spaced).split()))), 2 * len(spaced) < len(entries))

    def tokens(self, entries: Collection[str]) -> set[str]:
        """Return all that stands between spaces once these entries are rewritten."""
        written = set(" ".join(entries).split())
        odd = {token for token in written if self._is_joined(token) or _ODD.search(token)}
        # A vowel with its tone needs no other token, so the many entries that have one are not rewritten one by one.
        toned = {token for token in odd if _HAS_TONE.search(token) and is_vowel(token) and not self._is_joined(token)}
        if odd := odd - toned:
            written = set(" ".join(own if odd.isdisjoint(own.split()) else self.spaced(own) for own in entries).split())
        return set(" ".join(self.spaced(token) if token in toned else token for token in written).split())

    def _is_joined(self, token: str) -> bool:
        """Return whether a token is several phones. ARPAbet's names and Pinyin's finals are not."""
        if len(token) < 2 or bare(token) in self._phones or _NAMED.fullmatch(token):
            return False
        letters = [piece for piece in segments_of(token) if _is_phone(piece)]
        return len(letters) > 1 and (self._is_unspaced or len({*map(is_vowel, letters)}) > 1 or len(letters) > 3)

    def spaced(self, entry: str) -> str:
        """Return an entry with a space between its phones, and its tones as digits."""
        is_wrapped = len(entry) > 2 and entry[0] + entry[-1] in ("//", "[]")
        tokens = (entry[1:-1] if is_wrapped else entry).split()
        is_spaced = len(tokens) > 1 and not any(map(_is_syllable, tokens))
        if (is_wrapped or not is_spaced) and (any(map(self._is_joined, tokens)) or (is_wrapped and not is_spaced)):
            return " ".join(_with_tone_digits(self.split(tokens)))
        if not any(map(_ODD.search, tokens)):
            return " ".join(tokens)
        pieces = (piece for token in tokens for piece in re.split("([.ˈˌ])", token.strip(_SILENT)) if piece)
        return " ".join(_with_tone_digits(pieces))

    def split(self, tokens: Iterable[str]) -> list[str]:
        """Split unspaced words into phones, with dots at all the edges of syllables if any is marked."""
        words = [self._joined(segments_of(token)) for token in tokens]
        if not any("." in word for word in words):
            return [piece for word in words for piece in word]
        marked = " . ".join(" ".join(word) for word in words)
        return re.sub("(?<=[^.]) ([ˈˌ'])", r" . \1", marked).split()

    def _joined(self, pieces: list[str]) -> list[str]:
        """Join the letters that make one phone: a known one, or else a common affricate or diphthong."""
        phones, at = [], 0
        while at < len(pieces):
            runs = (run for size in (3, 2) if len(run := pieces[at : at + size]) == size and all(map(_is_phone, run)))
            run = next((run for run in runs if self._is_one(run)), pieces[at : at + 1])
            phones.append("".join(run))
            at += len(run)
        return phones

    def _is_one(self, run: list[str]) -> bool:
        whole = bare("".join(run))
        if whole in self._phones or whole.replace("\u032f", "") in self._phones:
            return True
        if len(run) > 2 or (len(self._phones) > 20 and all(bare(piece) in self._phones for piece in run)):
            return False
        return bool(_JOINED.fullmatch(bare(run[0]) + bare(run[1])[0])) or (is_vowel(run[0]) and "\u032f" in run[1])


def _digits(tone: str) -> str:
    """Return a tone in at most three digits. A level tone letter is doubled, so that ˥ is 55 and never tone 5."""
    digits = re.sub("[^0-9]", "", tone.rpartition("⁻")[2].translate(_TONE_DIGITS))
    return digits * 2 if len(digits) == 1 and re.search("[˥-˩]", tone) else digits[:2] + digits[2:][-1:]


def _with_tone_digits(tokens: Iterable[str]) -> list[str]:
    """Move each tone onto its vowel. A tone that stands alone after a syllable, as in WikiPron, also ends it."""
    tokens = re.sub(f"(?<=[{_TONE_MARKS}]) (?=[{_TONE_MARKS}⁻ˀ])|(?<=⁻) ", "", " ".join(tokens)).split()
    written: list[str] = []
    for token in tokens:
        phone = re.sub(f"[{_TONE_MARKS}⁻]", "", token)
        if not (phone.strip("ˀ0123456789") or not written or written[-1] == "."):
            start = max((at + 1 for at, own in enumerate(written) if own == "."), default=0)
            nucleus = next((at for at in range(start, len(written)) if is_vowel(written[at])), len(written) - 1)
            written[nucleus] = written[nucleus].rstrip("0123456789") + "ˀ" * ("ˀ" in token) + _digits(token)
            written.append(".")
        elif phone and (phone != "." or written[-1:] != ["."]):
            written.append(phone + _digits(token) if phone != token else phone)
    return written[:-1] if written[-1:] == ["."] else written
