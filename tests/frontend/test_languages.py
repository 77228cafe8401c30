"""Text is read as it was meant, in each front end."""

import logging
import os
import re
import sys
import unicodedata
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctxtts.errors import CtxttsError
from ctxtts.frontend import festival as festival_module
from ctxtts.frontend.base import QUESTION, run_program
from ctxtts.frontend.espeak import library
from ctxtts.frontend.espeak.languages import PASSING
from ctxtts.frontend.ipa import classes_of
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.resident import Resident
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings
from tests.conftest import program

pytestmark = pytest.mark.external
SEEDED = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def chosen(language, front_end=None):
    program("open_jtalk" if language == "ja" else "espeak-ng")
    return Labeller.chosen(TextSettings(language, front_end))


def read(labeller, text):
    return labeller.read([text], Workers())[0]


def aloud(labeller, text):
    return [reading for _, reading in labeller.read_aloud(text, Workers())]


def sounds(labeller, text):
    """The IPA of each syllable, with its tone."""
    syllables = (own for reading in aloud(labeller, text) for word in reading.words for own in word.syllables)
    return " ".join("".join(map(labeller.front_end.ipa, own.phones)) + str(own.tone or "") for own in syllables)


@pytest.mark.parametrize(
    ("language", "text", "expected"),
    [
        ("cmn", "他喝茶。", "tʰa1 χɤ1 ʈʂʰa2"),
        ("zh", "他喝茶。", "tʰa1 χɤ1 ʈʂʰa2"),
        ("zh-CN", "银行，行走", "jin2 χaŋ2 ɕiŋ2 tsou3"),
        ("yue", "食飯", "sik6 faːn6"),
        ("vi", "bá", "baː3"),
        ("th", "ฉันกินข้าว", "tɕʰan5 kin1 kʰaːw3"),
        ("de", "Der Turm.", "dɛɾ tʊɐm"),
        ("am", "ቃ", "kʼa"),
        ("ky", "эч", "etʃ"),
    ],
)
def test_sounds_and_tones(language, text, expected):
    labeller = chosen(language)
    assert sounds(labeller, text) == expected
    assert all(classes_of(labeller.front_end.ipa(phone)) for phone in read(labeller, text).phones)
    assert read(labeller, text).notes == ()


def romanised(onsets, rimes, tones):
    return [[f"{onset}{rime}{tone}" for tone in tones] for onset, rime in product(onsets.split(), rimes.split())]


def vietnamese(onsets, vowels, codas):
    parts = product(onsets.split(), vowels, ["", *codas.split()])
    marks = ["", *"\u0300\u0301\u0309\u0303\u0323"]
    return [[f"{onset}{vowel}{mark}{coda}" for mark in marks] for onset, vowel, coda in parts]


@pytest.mark.parametrize(
    ("language", "groups"),
    [
        ("cmn", ["八拔把爸吧", "妈麻马骂吗", *romanised("ch g l z", "a ang ou uan i e", "12345")]),
        ("yue", ["詩史試時市事", *romanised("s gw z l", "aa ai ing oeng", "123456")]),
        ("vi", [["gi", "gì"], ["qui", "quì"], *vietnamese("b đ ngh th", "êi", "nh u")]),
        ("th", [["คา", "ข่า", "ข้า", "ค้า", "ขา"], ["ปา", "ป่า", "ป้า", "ป๊า", "ป๋า"], ["ไม", "ใหม่", "ไม่"]]),
    ],
)
def test_syllables_that_differ_only_in_tone_differ_only_in_the_tone_fields(language, groups):
    labeller = chosen(language)
    for group in groups:
        labels = [labeller.scheme.contexts(reading) for reading in labeller.read(list(group), Workers())]
        rows = [list(map(labeller.scheme.parse, own)) for own in labels]
        assert [own[1]["C-Syl_Tone"] for own in rows] == [str(tone + 1) for tone in range(len(group))], group
        rest = [[{name: row[name] for name in row if "Syl_Tone" not in name} for row in own] for own in rows]
        assert rest == rest[:1] * len(group), group


def test_the_tones_of_neighbours_are_contexts_with_questions():
    labeller = chosen("cmn")
    labels = labeller.scheme.contexts(read(labeller, "ma1 ma2 ma3, ma4"))
    tones = ["".join(re.findall("/T[LCR]:(.)", label)) for label in labels]
    assert tones == ["xx1", *["x12"] * 2, *["123"] * 2, *["23x"] * 2, "3x4", *["x4x"] * 2, "4xx"]
    patterns = {question.patterns for question in labeller.questions(labels).binary}
    assert {("*/TL:1/TC:*",), ("*/TC:4/TR:*",), ("*/TC:2/TR:*", "*/TC:3/TR:*"), ("*/TR:3",)} <= patterns


@pytest.mark.parametrize(
    ("language", "text", "words"),
    [
        ("en-gb", "don´t, don‘t", "don't, don't"),
        ("en-gb", "1½, 10², −5, €3", "one and a half, ten squared, minus five, three euros"),
        ("de", "der 3. große Tag", "der dritte große Tag"),
        ("hu", "Ez a 3. nap.", "Ez a harmadik nap."),
        ("fr", "le 2e, la 1re, le XIXe", "le deuxième, la première, le dix-neuvième"),
        ("es", "el 1.º, la 3.ª", "el primero, la tercera"),
        ("ru", "3-й, 5-го", "третий, пятого"),
        ("cmn", "2024年, 25%", "二零二四年, 百分之二十五"),
        ("vi", "1.000 đồng", "một nghìn đồng"),
        ("ja", "3〜5人", "三から五人"),
        ("th", "25", "ยี่สิบห้า"),
        ("ja", "１，０００円、Ⅲ世、25℃", "千円、三世、二十五度"),
        ("en-gb", "?", "question mark"),
        ("fr", ",", "virgule"),
    ],
)
def test_signs_sound_like_their_words(language, text, words):
    labeller = chosen(language)
    assert sounds(labeller, text) == sounds(labeller, words)
    assert [reading.notes for reading in aloud(labeller, text)] == [()]


def test_naming_a_mark_leaves_espeak_as_it_was():
    labeller = chosen("de")
    before = sounds(labeller, "Hallo 12")
    assert sounds(labeller, "?") and sounds(labeller, "Hallo 12") == before


def test_marks_that_belong_to_words():
    assert sounds(chosen("he"), "ג׳ירפה").startswith("dʒ") and sounds(chosen("he"), "גירפה").startswith("g")
    assert [word.spelling for word in read(chosen("uz"), "O‘zbek").words] == ["O'zbek"]
    assert sounds(chosen("uz"), "O‘zbek") != sounds(chosen("uz"), "Ozbek")
    french = Labeller("lexicon", "fr", {"c'": "s", "est": "ɛ", "l'": "l", "eau": "o"})
    assert (read(french, "C'est l’eau.").phones, read(french, "C'est l’eau.").notes) == (["s", "Eh", "l", "o"], ())


@pytest.mark.parametrize(("language", "text"), [("el", "Τι κάνεις; Καλά."), ("hy", "Ինչպե՞ս ես։ Լավ։")])
def test_other_question_marks(language, text):
    assert [reading.words[-1].tone == QUESTION for reading in aloud(chosen(language), text)] == [True, False]


def test_numbers_for_letters_and_lexicons():
    assert read(Labeller("letters", "es"), "2 gatos").phones == list("dosgatos")
    assert read(Labeller("lexicon", "de", {"zwei": "ts v aɪ"}), "2").phones == ["ts", "v", "aIh"]
    assert "'2' cannot be read" in read(Labeller("letters"), "2 gatos").notes[0]


@pytest.mark.parametrize(
    ("language", "text", "named"),
    [
        ("ja", "彁と😀*です", ["😀", "*", "彁"]),
        ("yue", "食剻飯", ["剻"]),
        ("cmn", "买iPhone", ["iPhone"]),
        ("ru", "в 北京 и London", ["北京", "London"]),
        ("th", "กิน pizza", ["pizza"]),
    ],
)
def test_what_is_left_out_or_read_otherwise_is_named(language, text, named):
    assert [re.search("'(.+)'", note)[1] for note in read(chosen(language), text).notes] == named


def test_a_note_has_the_line_of_its_sentence():
    text = "It was late in the evening when we came at last to\nthe town. Nobody had stayed up to wait for the old\n"
    found = Labeller("letters").read_aloud(f"Title\n\n{text}coach. A * was out.\n- Go\n- Stop *", Workers())
    assert [line for line, _ in found] == [1, 3, 4, 5, 6, 7]
    assert [line for line, reading in found if reading.notes] == [5, 7]


LETTERS = st.sampled_from("aéñßøŋɓơжїґαշნאبकকก他剻あ한ሰᏣᐃⴰ𐌰") | st.characters(categories=["Ll", "Lu", "Lo"])


@pytest.mark.parametrize("language", ["de", "ru", "cmn", "yue", "vi", "th", "hi", "letters"])
@SEEDED
@given(letter=LETTERS)
def test_no_letter_is_lost_without_a_warning(language, letter):
    labeller = Labeller("letters") if language == "letters" else chosen(language)
    word = {"ru": "да", "cmn": "他", "yue": "他", "th": "กา", "hi": "का"}.get(language, "ba")
    reading = read(labeller, f"{word} {letter} {word}")
    assert reading.notes or len(reading.phones) > len(read(labeller, f"{word} {word}").phones), unicodedata.name(letter)


@pytest.mark.parametrize(
    ("language", "front_end", "nearest"),
    [("jp", None, "ja"), ("german", None, "de"), ("cz", "letters", "cs"), ("spanish", "letters", "es")],
)
def test_an_unknown_code_is_refused_with_the_nearest(language, front_end, nearest):
    with pytest.raises(CtxttsError, match=f"'{language}'. Did you mean '{nearest}'"):
        chosen(language, front_end)


def test_codes_of_three_letters():
    assert [chosen(code).language for code in ("deu", "por_BR", "cmn")] == ["de", "pt-br", "cmn"]
    assert [chosen(code, "letters").language for code in ("quy", "qaa")] == ["quy", "qaa"]


@pytest.mark.parametrize(
    ("language", "warning"), [("de", ""), ("pt-BR", ""), ("he", "not passed"), ("de-ch", "German")]
)
def test_a_language_that_is_unproven_or_stood_in_for_warns(language, warning, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("ctxtts"), "propagate", True)
    chosen(language)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_the_manual_lists_the_languages_that_pass(request):
    manual = (request.config.rootpath / "docs" / "languages.md").read_text("utf-8")
    assert set(re.search(r"pass:\s+```\n([^`]+)", manual)[1].split()) == PASSING


def test_festival_outlives_a_crash_and_gives_back_its_memory_after_a_corpus(festival):
    labeller = Labeller("festival")
    first = read(labeller, "HE WAS MY FRIEND")
    assert [word.spelling for word in first.words] == ["HE", "WAS", "MY", "FRIEND"]
    festival_module._festival._process.kill()
    assert labeller.read(["HE WAS MY FRIEND"] * 101, Workers()) == [first] * 101
    assert not festival_module._festival.is_running


def test_espeak_outlives_a_crash():
    labeller = chosen("de")
    before = sounds(labeller, "Tag")
    library._host._process.kill()
    assert sounds(labeller, "Tag") == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_workers_do_not_share_the_parents_program():
    labeller, texts = chosen("de"), [str(number) for number in range(40)]
    expected = [sounds(labeller, text) for text in texts]
    assert list(Workers(2).map(lambda text: sounds(labeller, text), texts, "reading")) == expected


def test_line_ends_of_windows():
    command = [sys.executable, "-c", r"import sys; sys.stdout.buffer.write(b'a\r\nEND\r\n')"]
    assert run_program(command, "", "") == "a\nEND\n"
    (resident := Resident()).start(command)
    assert resident.ask("", "END".__eq__) == ["a", "END"]
    assert resident.ask("", "END".__eq__) is None and not resident.is_running
