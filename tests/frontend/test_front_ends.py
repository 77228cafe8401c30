import fnmatch
import re
import subprocess
from dataclasses import replace

import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import factors_of
from ctxtts.errors import CtxttsError
from ctxtts.frontend.base import Reading
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.frontend.espeak import library
from ctxtts.frontend.ipa import symbols_of
from ctxtts.frontend.japanese_labels import JAPANESE, parse_accent_phrases
from ctxtts.frontend.labeller import FRONT_ENDS, Labeller
from ctxtts.frontend.open_jtalk import OpenJtalk
from ctxtts.frontend.resident import Resident
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import FRONT_END_NAMES, TextSettings
from tests.conftest import demo_texts, program

JAPANESE_TEXTS = [
    "今日はいい天気ですね。",
    "明日の朝、駅の前で、友達と会う予定です。",
    "これは何ですか？切符を3枚、買った。",
]
HOSTILE = ['") (system "touch {0}") ("', "$(touch {0})", "`touch {0}`", "-w {0}", '\\" [[a]] <b> \x01 😀', "", "..."]
OWN_LABELS = """(voice_cmu_us_slt_arctic_hts) (Parameter.set 'Phrase_Method 'cart_tree)
(set! phrase_cart_tree simple_phrase_cart_tree)
(define (show u)
  (mapcar (lambda (f) (f u))
    (list Initialize Text Token_POS Token POS Phrasify Word Pauses Intonation PostLex Duration))
  (mapcar (lambda (s) (format t "%s" (hts_feats_output_string s))) (utt.relation.items u 'Segment)))
"""


def read(labeller, text):
    return labeller.read([text], Workers())[0]


def spelt(reading, show=str):
    words = (["ˈ" * own.stress + "".join(map(show, own.phones)) for own in word.syllables] for word in reading.words)
    return " ".join(map(".".join, words))


def test_english_labels_are_festivals_own(festival, tmp_path):
    texts = list(demo_texts(40).values())
    (tmp_path / "own.scm").write_text(OWN_LABELS + "".join(f'(show (Utterance Text "{own}"))' for own in texts))
    printed = subprocess.check_output([festival, "--batch", tmp_path / "own.scm"], text=True)
    # The HTS demo has another mark in /H:, and counts content words from 1.
    printed = re.sub(r"&(\d+)\+", lambda own: f"&{int(own[1]) + 1}+", re.sub(r"(/H:\w+=\w+)@", r"\1^", printed))
    ours = [label for own in Labeller("festival").read(texts, Workers()) for label in ENGLISH.contexts(own)]
    assert ours == printed.split()[2::3]


@pytest.mark.external
def test_japanese_labels_are_open_jtalks_own():
    program("open_jtalk")
    for labels, _ in OpenJtalk()._analyse(JAPANESE_TEXTS, Workers()):
        assert len(labels) > 10
        assert JAPANESE.contexts(Reading(tuple(parse_accent_phrases(labels)))) == labels


@pytest.mark.external
def test_a_found_pause_gives_the_labels_that_a_comma_would():
    program("open_jtalk")
    plain, comma = (read(Labeller("openjtalk"), text) for text in ("朝ご飯を食べます。", "朝ご飯を、食べます。"))
    paused = Reading((*plain.words[:-2], replace(plain.words[-2], pause=True), plain.words[-1]))
    assert JAPANESE.contexts(plain) != JAPANESE.contexts(paused) == JAPANESE.contexts(comma)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["letters", pytest.param("openjtalk", marks=pytest.mark.external)])
def test_every_question_asks_about_its_own_field_alone(name):
    texts = list(demo_texts(12).values()) if name == "letters" else program("open_jtalk") and JAPANESE_TEXTS
    labeller = Labeller(name)
    labels = [label for own in labeller.read(texts, Workers()) for label in labeller.scheme.contexts(own)]
    questions, rows = labeller.questions(labels), list(map(labeller.scheme.parse, labels))
    for question in questions.binary:
        field, matches = (
            re.split("[<=]=", question.name)[0],
            re.compile("|".join(map(fnmatch.translate, question.patterns))),
        )
        expected = [labeller.scheme.pattern(field, row[field]) in question.patterns for row in rows]
        assert [bool(matches.match(label)) for label in labels] == expected, question.name
        assert any(expected) and not all(expected)
    factors = {own.source.name for own in factors_of(questions, Contexts(labels))}
    assert factors & {"Syl_In_Phrase_Fw", "Mora_In_Phrase_Fw"}
    assert not [own for own in factors if "POS" in own]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("lexicon", "letters") else pytest.mark.external)
        for name in FRONT_END_NAMES
        if name != "thai"  # It runs no program, and reads no English.
    ],
)
def test_text_is_never_run(name, tmp_path, request):
    if name == "festival":
        request.getfixturevalue("festival")
    elif needed := {"espeak": "espeak-ng", "openjtalk": "open_jtalk"}.get(name):
        program(needed)
    labeller = Labeller(name, "en", {"end": "e n d"})
    readings = labeller.read([*(text.format(tmp_path / "ran") for text in HOSTILE), "end"], Workers())
    assert not list(tmp_path.iterdir())
    assert [bool(own.phones) for own in readings] == [True] * 5 + [False, False, True]
    assert "the symbol '😀' is not spoken" in readings[4].notes
    assert readings[-1] == read(labeller, "end")


def test_festival_reads_words_in_capitals_that_are_like_its_own_markers(festival):
    readings = Labeller("festival").read(["THE END", "MY FRIEND FAILED", "READY"], Workers())
    assert [len(reading.words) for reading in readings] == [2, 3, 1]


def test_festival_names_what_it_guessed_or_left_out(festival):
    notes = read(Labeller("festival"), "A café for Blorptan and Пётр.").notes
    assert len(notes) == 2
    assert "'Петр'" in notes[0]
    assert re.fullmatch("'Blorptan' is not in .* read as: b l .*", notes[1])


@pytest.mark.external
def test_espeak_gives_syllables_stress_and_phrases():
    program("espeak-ng")
    reading = read(Labeller("espeak", "es"), "La ventana, ¿no?")
    assert spelt(reading, symbols_of) == "la βen.ˈta.na ˈno"
    assert [(word.kind, word.pause) for word in reading.words] == [
        ("function", False),
        ("content", True),
        ("content", True),
    ]


@pytest.mark.external
def test_russian_stress_marks_move_the_stress():
    program("espeak-ng")
    reading = read(Labeller("espeak", "ru"), "з+амок и зам+ок, мука\u0301")
    assert [[own.stress for own in word.syllables] for word in reading.words if len(word.syllables) == 2] == [
        [1, 0],
        [0, 1],
        [0, 1],
    ]
    assert spelt(reading, symbols_of).startswith("ˈzɑ.mʌk")


@pytest.mark.external
def test_espeak_loses_nothing_of_a_long_clause():
    program("espeak-ng")
    labeller = Labeller("espeak", "en-us")
    assert read(labeller, "7777 " * 200).phones.count("Th") == 200


def test_a_lexicon_in_ipa_with_tones_and_an_unknown_word():
    reading = read(
        Labeller("lexicon", "", {"tama": "t a3 . m a5", "sitra": "s i ˈt r a", "ko": "k o"}), "Tama-sitra gad 7"
    )
    assert spelt(reading) == "ta.ma si.ˈtra kat"
    assert [own.accent for own in reading.words[0].syllables] == [3, 5]
    assert "'gad' is not in the lexicon, and is read from its letters as: k a t" in reading.notes
    assert "'7' cannot be read" in reading.notes[1]


def test_a_lexicon_in_arpabet():
    labeller = Labeller("lexicon", "", {"about": "AH0 B AW1 T"})
    assert spelt(read(labeller, "About")) == "ah.ˈbawt"
    assert labeller.front_end.ipa("aw") == "aʊ"


@pytest.mark.external
def test_which_front_end_is_chosen():
    program("espeak-ng")
    assert set(FRONT_ENDS) == set(FRONT_END_NAMES)
    chosen = [Labeller.chosen(TextSettings(language)).name for language in ("en", "en_US", "en-gb", "ja", "ru")]
    assert chosen == ["festival", "festival", "espeak", "openjtalk", "espeak"]
    assert {Labeller.chosen(TextSettings(language)).name for language in ("ja-JP", "ja_JP", "JA-jp")} == {"openjtalk"}
    assert Labeller.chosen(TextSettings("th-TH")).name == "thai"
    assert Labeller.chosen(TextSettings()) is None
    for settings in (TextSettings("ru", "festival"), TextSettings(None, "espeak"), TextSettings(None, "lexicon")):
        with pytest.raises(CtxttsError):
            Labeller.chosen(settings)


@pytest.mark.parametrize("name", ["festival", "espeak", "openjtalk"])
def test_a_missing_program_gets_its_install_command(name, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ESPEAK_NG_LIBRARY", str(tmp_path / "none"))
    monkeypatch.setattr(library, "_host", Resident())
    monkeypatch.setattr(library, "_voices", [])
    monkeypatch.setattr("ctxtts.frontend.festival._festival", Resident())
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(CtxttsError, match=r"apt install (festival|espeak-ng|open-jtalk)"):
        read(Labeller(name, "en"), "word")


@pytest.mark.external
def test_an_unknown_language_gets_the_nearest():
    program("espeak-ng")
    with pytest.raises(CtxttsError, match=r"no language 'ruu'\. Did you mean 'ru'"):
        read(Labeller("espeak", "ruu"), "word")
