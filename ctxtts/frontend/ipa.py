"""The International Phonetic Alphabet: the classes of a phone, and a name for it that is safe in HTS's files."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_CONSONANTS = {
    "Stop": "pbtdʈɖcɟkgqɢʔʡɓɗʄɠʛʘǀǃǂǁ",
    "Implosive": "ɓɗʄɠʛ",
    "Click": "ʘǀǃǂǁ",
    "Nasal": "mɱnɳɲŋɴ",
    "Trill": "ʙrʀ",
    "Tap": "ⱱɾɽɺ",
    "Fricative": "ɸβfvθðszʃʒʂʐɕʑçʝxɣχʁħʕhɦɬɮʍɧʜʢ",
    "Approximant": "ʋɹɻjɰwɥlɫɭʎʟ",
    "Glide": "ʋjɰwɥ",
    "Lateral": "lɫɭʎʟɬɮɺǁ",
    "Rhotic": "rʀɾɽɹɻʁɚɝ",
    "Sibilant": "szʃʒʂʐɕʑ",
    "Bilabial": "pbmʙɸβɓʘwɥʍ",
    "Labiodental": "ɱⱱfvʋ",
    "Dental": "θðǀ",
    "Alveolar": "tdnrɾszɬɮɹlɫɺɗǃǁ",
    "Postalveolar": "ʃʒɕʑɧǂ",
    "Retroflex": "ʈɖɳɽʂʐɻɭ",
    "Palatal": "cɟɲçʝjʎʄɥɕʑ",
    "Velar": "kgŋxɣɰʟɠwʍɧ",
    "Uvular": "qɢɴʀχʁʛ",
    "Pharyngeal": "ħʕʜʢʡ",
    "Glottal": "ʔhɦ",
    "Voiceless": "ptʈckqʔʡɸfθsʃʂɕçxχħhɬʍɧʜʘǀǃǂǁ",
}
_VOWELS = {
    "High": "iyɨʉɯuɪʏʊᵻᵿ",
    "Close_Mid": "eøɘɵɤoəɚ",
    "Open_Mid": "ɛœɜɞʌɔɝ",
    "Low": "æɐaɶɑɒ",
    "Front": "iyɪʏeøɛœæaɶ",
    "Central": "ɨʉᵻᵿɘɵəɚɜɞɝɐ",
    "Back": "ɯuʊɤoʌɔɑɒ",
    "Rounded": "yʉuʏʊᵿøɵoœɞɔɶɒ",
    "Lax": "ɪʏʊᵻᵿəɚɐɛʌæ",
}
_MARKS = {
    "Long": "ː",
    "Palatalised": "ʲ",
    "Labialised": "ʷ",
    "Aspirated": "ʰʱ",
    "Ejective": "ʼ",
    "Backed": "ˠˤɫ",
    "Nasalised": "\u0303",
    "Syllabic": "\u0329\u030d",
    "Devoiced": "\u0325\u030a",
    "Dental": "\u032a",
    "Rhotic": "˞ɚɝ",
}
_GROUPS = {
    "Obstruent": "Stop Affricate Fricative",
    "Closure": "Stop Affricate",
    "Sonorant_Consonant": "Nasal Trill Tap Approximant",
    "Sonorant": "Sonorant_Consonant Vowel",
    "Liquid": "Lateral Rhotic",
    "Labial": "Bilabial Labiodental",
    "Coronal": "Dental Alveolar Postalveolar Retroflex",
    "Dorsal": "Palatal Velar Uvular",
    "Guttural": "Pharyngeal Glottal",
    "Mid": "Close_Mid Open_Mid",
}
_CROSSED = ("Voiced Voiceless Labial Alveolar Dorsal", "Stop Fricative Obstruent Sibilant")
_ALL_VOWELS, _ALL_CONSONANTS = set("".join(_VOWELS.values())), set("".join(_CONSONANTS.values())) - set("ɚɝ")
_MAJOR = {"Vowel", "Consonant", "Sonorant", "Nasal", "Voiced", "Closure"}


def table_of(pairs: str) -> dict[str, str]:
    """Parse a string of the form "key:value key:value" into a dictionary."""
    return dict(pair.split(":") for pair in pairs.split())


# Names are stored in voices, so this table must never change. Each code begins with a capital, so names decode.
_CODES = table_of(
    "ɑ:Aa æ:Ae ʌ:Ah ɔ:Ao ɒ:Ap ɐ:Au ə:Ax ɛ:Eh ɚ:Er ɜ:Ex ɪ:Ih ɨ:Ix ᵻ:Iz ø:Oe œ:Oh ɵ:Ox ʊ:Uh ɯ:Um ʉ:Ux ʏ:Uy β:Bh "
    "ç:Cj ð:Dh ɖ:Dr ɾ:Dx ɸ:Fh ɣ:Gh ɦ:Hv ɟ:Jd x:Kh ɫ:Lg ʎ:Lj ɭ:Lr ŋ:Ng ɲ:Nj ɳ:Nr ʔ:Qq ɹ:Ra ʁ:Rh ʃ:Sh ɕ:Sj ʂ:Sr "
    "θ:Th ʈ:Tr ʋ:Vw ʒ:Zh ʑ:Zj ʐ:Zr ː:Mm ʲ:Mj ʷ:Mw ʰ:Mh \u0303:Mn \u0329:Ms"
)
_SYMBOLS = {code: symbol for symbol, code in _CODES.items()}
_RESPELT = str.maketrans(table_of("ɡ:g ε:ɛ ʦ:ts ʣ:dz ʧ:tʃ ʤ:dʒ ʨ:tɕ ʥ:dʑ \u0361: \u035c: \u200d:"))
_RESERVED = ("pau", "sil", "sp", "brth", "novowel")


def normalise_ipa(ipa: str) -> str:
    """Return the canonical spelling of IPA: diacritics decomposed, plain g, and no ligatures or tie bars."""
    return unicodedata.normalize("NFD", ipa).translate(_RESPELT).replace("c\u0327", "ç")


@cache
def name_of(symbols: str) -> str:
    """Encode symbols as a phone name that is safe in HTS's files. Different symbols get different names.

    The name has only letters and digits, begins with a letter, and is never x or the name of a pause.
    """
    codes = [_CODES.get(symbol) or (symbol if "a" <= symbol <= "z" else _escape(symbol)) for symbol in symbols]
    return "".join([_escape(symbols[0]), *codes[1:]] if symbols in _RESERVED else codes)


def _escape(symbol: str) -> str:
    return f"X{ord(symbol):04x}" if ord(symbol) < 0x10000 else f"Y{ord(symbol):06x}"


def symbols_of(name: str) -> str:
    """Decode a phone name into its symbols. This is the inverse of `name_of`."""

    def symbol(match: re.Match[str]) -> str:
        return _SYMBOLS.get(match[0], match[0]) if len(match[0]) == 2 else chr(int(match[0][1:], 16))

    return re.sub("X[0-9a-f]{4}|Y(?:0[0-9a-f]|10)[0-9a-f]{4}|[A-WZ][a-z]", symbol, name)


def _classes_in(table: dict[str, str], symbols: Iterable[str]) -> set[str]:
    """Return the names of the classes in `table` that hold any of the symbols."""
    return {name for symbol in symbols for name, members in table.items() if symbol in members}


@cache
def classes_of(ipa: str) -> frozenset[str]:
    """Return the phonetic classes of one phone, which may be an affricate or a diphthong; none if it is not IPA."""
    ipa = normalise_ipa(ipa)
    letters = [symbol for symbol in ipa if symbol in _ALL_VOWELS or symbol in _ALL_CONSONANTS]
    classes, vowels = _classes_in(_MARKS, ipa), [symbol for symbol in letters if symbol in _ALL_VOWELS]
    if vowels and "\u032f" not in ipa[:2]:
        classes |= {"Vowel", f"Like_{name_of(vowels[0])}", *_classes_in(_VOWELS, vowels[0])}
        classes |= {f"Ends_{name}" for name in _classes_in(_VOWELS, vowels[-1])}
        classes |= {"Diphthong"} if len(set(vowels)) > 1 else set()
        classes |= _classes_in(_CONSONANTS, letters) & {"Rhotic", "Lateral", "Glide"}
    elif letters:
        first, last = _classes_in(_CONSONANTS, letters[0]), _classes_in(_CONSONANTS, letters[-1])
        classes |= {"Consonant", f"Like_{name_of(''.join(letters))}"}
        affricate = "Stop" in first and "Fricative" in last
        classes |= {"Affricate", *last - {"Fricative"}} if affricate else first or {"Approximant", "Glide"}
    else:
        return frozenset()
    classes.add("Voiceless" if classes & {"Voiceless", "Devoiced"} else "Voiced")
    for group, members in _GROUPS.items():
        classes |= {group} if classes.intersection(members.split()) else set()
    qualities, manners = (classes.intersection(names.split()) for names in _CROSSED)
    return frozenset(classes | {f"{quality}_{manner}" for quality in qualities for manner in manners})


def nearest(ipa: str, candidates: dict[str, str]) -> str:
    """Return the name of the candidate that differs from `ipa` in the fewest phonetic classes.

    `candidates` maps names to IPA. A major class, such as Vowel or Voiced, counts three times.
    """

    def distance(name: str) -> tuple[int, bool, str]:
        different = classes_of(ipa) ^ classes_of(candidates[name])
        return len(different) + 2 * len(different & _MAJOR), candidates[name][:1] != ipa[:1], name

    return min(candidates, key=distance)
