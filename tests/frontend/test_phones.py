import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctxtts.frontend.ipa import classes_of, name_of, nearest, symbols_of
from ctxtts.frontend.spelling import letter_ipa
from ctxtts.frontend.syllables import Sound, syllabify

SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@SEEDED
@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=4) | st.sampled_from(["x", "pau", "sil"]))
def test_phone_names_are_safe_and_distinct(symbols):
    name = name_of(symbols)
    assert name.isascii() and name.isalnum() and name[0].isalpha()
    assert name not in ("x", "pau", "sil")
    assert symbols_of(name) == symbols


def test_names_stay_as_stored_voices_have_them():
    assert list(map(name_of, ["tʃ", "iː", "rʲ", "x", "ж", "𐐨"])) == ["tSh", "iMm", "rMj", "Kh", "X0436", "Y010428"]


@pytest.mark.parametrize(
    ("ipa", "has", "lacks"),
    [
        ("t͡ʃ", "Affricate Postalveolar Voiceless Sibilant Closure", "Stop Fricative Alveolar"),
        ("ɡʷ", "Voiced_Stop Velar Labialised Dorsal", "Voiceless Sonorant"),
        ("ç", "Palatal Voiceless_Fricative", "Stop"),
        ("aʊ", "Vowel Diphthong Low Ends_High Ends_Rounded Voiced", "Consonant Rounded"),
        ("ɑ̃ː", "Back Nasalised Long", "Nasal Diphthong"),
        ("n̩", "Nasal Syllabic Sonorant", "Vowel"),
        ("ɯ̥", "Vowel Voiceless", "Voiced"),
    ],
)
def test_classes_follow_the_ipa_chart(ipa, has, lacks):
    assert classes_of(ipa) >= set(has.split())
    assert not classes_of(ipa) & set(lacks.split())


def test_the_nearest_phone():
    known = {own: own for own in "p t k s ʃ z m n l a i u tʃ".split()}
    assert [nearest(own, known) for own in "ʂ tʲ ɱ ɭ yː ɑ tɕ".split()] == "ʃ t m l i a tʃ".split()


def test_letters_of_other_scripts_get_a_class():
    assert [letter_ipa(own) for own in "жфюйβωकิ한"] == ["ʒ", "f", "u", "j", "b", "o", "k", "i", "h"]


@pytest.mark.parametrize("word", ["a.pri.kot", "an.ta", "eks.tra", "a.i", "strengθs", "pst"])
def test_syllables(word):
    sounds = [Sound(own, own) for own in word if own != "."]
    assert ".".join("".join(own.name for own in syllable) for syllable in syllabify(sounds)) == word
