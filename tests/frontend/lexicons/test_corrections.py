"""Corrections and inline sounds over each front end, and `label --show`."""

import random
from pathlib import Path

import pytest

from ctxtts.api import Labeller, load_model
from ctxtts.corpus.labelling import labeller_for, labeller_of
from ctxtts.errors import CtxttsError
from ctxtts.intake.showing import show_text
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings
from tests.conftest import demo_texts, program, refusal, run, succeed

OLD_VOICE = Path(__file__).parents[2] / "promises" / "version1" / "hard.ctxtts"


def shown(labeller, text):
    return show_text(text, labeller, (), Workers(1)).replace("\t", "=").replace("\n", " | ")


def letters(**corrections):
    return Labeller("letters", corrections=corrections)


@pytest.mark.parametrize(
    ("corrections", "text", "expected"),
    [
        ({"Al": "ɔ l"}, "al AL, Alp", "al=ɔ l | AL=ɔ l | # pause | alp=a l p"),
        ({"US": "j u"}, "us US", "us=u s | US=j u"),
        ({"Nice": "n i s", "nice": "n aɪ s"}, "Nice nice NICE", "Nice=n i s | nice=n aɪ s | NICE=n aɪ s"),
        ({"a b": "o", "a": "e"}, "A  b a, b", "A b=o | a=e | # pause | b=b"),
        ({"don": "o", "s": "e"}, "don't it's", "don't=d o n ʼ t | it's=i t ʼ s"),
        ({"C++": "s i", "☃": "= no"}, "(C++) ☃?", "C++=s i | # pause | no=n o | # question"),
        ({"Zoë": "z o"}, "Zoe\u0308-a", "Zoe\u0308=z o | a=a"),
        ({"7": "s e"}, "7 a", "7=s e | a=a"),
        ({}, "[[k a . T o]]. [[b=p e]][[o]]", "[[k a . T o]]=k a . t o |  | b=p e | [[o]]=o"),
    ],
)
def test_what_a_headword_matches(corrections, text, expected):
    assert shown(letters(**corrections), text).replace("'", "ʼ") == expected.replace("'", "ʼ")


@pytest.mark.parametrize("seed", range(30))
def test_no_letter_is_lost_around_corrections_and_the_pauses_stay(seed):
    draw = random.Random(seed)
    words = ["".join(draw.choices("abcdeio", k=draw.randint(2, 6))) for _ in range(20)]
    text = "".join(word + draw.choice([" ", " ", ", ", "? ", "-", " (", ') "', "; ", "! "]) for word in words)
    corrected = letters(**{word: " ".join(word) for word in draw.sample(words, 8)})
    ours, plain = (own.read([text], Workers(1))[0] for own in (corrected, letters()))
    assert ours.phones == [letter for letter in text if letter.isalpha()]
    assert corrected.scheme.contexts(ours) == corrected.scheme.contexts(plain)


def test_festival_takes_ipa_arpabet_and_respellings(festival, caplog):
    corrections = {"Nguyen": "ˈwɪn", "SQL": "= sequel", "Liz": "L IH1 Z", "Bach": "ˈbɑːx", "Rota": "R OW1 T AH0"}
    lines = shown(
        Labeller("festival", corrections=corrections), "Is Nguyen's SQL Liz's, Bach or Rota? [[ˈbʌtn̩]] [[No]]"
    )
    assert lines.split(" | ") == [
        *("Is=ˈ ih z", "Nguyen's=ˈ w ih n z", "sequel=ˈ s iy . k w ax l", "Liz's=ˈ l ih z . ax z", "# pause"),
        *("Bach=ˈ b aa hh", "or=ˈ ao r", "Rota=ˈ r ow . t ax", "# question", ""),
        *("[[ˈbʌtn̩]]=ˈ b ah . t ax n", "No=ˈ n ow"),
    ]
    assert len(caplog.messages) == 2
    assert "no sound 'x'" in caplog.text and "'No' is not read as sounds" in caplog.text


@pytest.mark.external
@pytest.mark.parametrize(
    ("name", "language", "corrections", "text", "expected"),
    [
        (
            "espeak",
            "en-gb",
            {"Yves": "iːv", "Eu": "juː"},
            "the Yves the Eu",
            "the=ð ɪ | Yves=ˈ iː v | the=ð ə | Eu=ˈ j uː",
        ),
        ("espeak", "fr", {"Yves": "iv"}, "les Yves d'Yves", "les=l e z | Yves=ˈ i v | d'Yves=ˈ d i v"),
        ("espeak", "tr", {"İzmir": "ˈiz.mir"}, "İZMİR'de", "İZMİR'de=ˈ i z . m i r . d ɛ"),
        ("espeak", "ru", {"замок": "замо́к", "Ng": "ˈɪn"}, "замок Ng", "замо́к=z a . ˈ m o k | Ng=ˈ ɪ n"),
        ("espeak", "cmn", {"单": "ʂan˥˩", "我": "ni3"}, "我，单", "ni3=n i3 | # pause | 单=ʂ a4 n"),
        (
            "openjtalk",
            "ja",
            {"Ng": "gɯˈeɴ"},
            "Ngが[[nippon]]",
            "Ngが=g u . ˈ e . N . g a | [[nippon]]=n i . cl . p o . N",
        ),
        ("openjtalk", "ja", {"林": "リン"}, "林", "リン=ˈ r i . N"),
    ],
)
def test_the_neighbours_and_endings_of_a_corrected_word(name, language, corrections, text, expected):
    program("espeak-ng" if name == "espeak" else "open_jtalk")
    assert shown(Labeller(name, language, corrections=corrections), text) == expected


@pytest.mark.external
@pytest.mark.parametrize(
    ("name", "language", "text"),
    [
        ("festival", "en", " ".join(demo_texts(6).values())),
        ("espeak", "en-gb", " ".join(demo_texts(6).values())),
        ("espeak", "de", "Der Turm steht seit Jahren über dem schönen Pfälzer Städtchen."),
        ("espeak", "ru", "Съешь ещё этих мягких французских булок."),
        ("espeak", "cmn", "他去银行取钱，然后回家喝茶。"),
        ("espeak", "vi", "Người Việt thường uống nước chè."),
        ("thai", "th", "ผมชอบกินข้าวผัดมาก"),
        ("openjtalk", "ja", "切符を三枚、東京で買った。"),
    ],
    ids=lambda value: value[:8],
)
def test_what_is_shown_reads_back_as_the_same_sounds(name, language, text, request):
    if name == "festival":
        request.getfixturevalue("festival")
    elif name != "thai":
        program("espeak-ng" if name == "espeak" else "open_jtalk")
    labeller = Labeller(name, language)
    words = [word for word in labeller.read([text], Workers(1))[0].words if word.syllables]
    inline = " ".join(f"[[{labeller.phone_set.written(word)}]]" for word in words)
    again = labeller.read([inline], Workers(1))[0]

    def syllables(word):
        return [(own.phones, own.tone) for own in word.syllables]

    assert list(map(syllables, again.words)) == list(map(syllables, words))
    assert not again.notes
    assert labeller.questions(labeller.scheme.contexts(again)).binary


def test_a_file_is_checked_and_lies_over_the_voices_own(tmp_path):
    (path := tmp_path / "fix").write_text("word,ipa\nana,a n a\nBob,b ɔ b\n", "utf-16")
    built = labeller_of(TextSettings(front_end="letters", corrections=str(path)), None)
    voice = built.store_in(load_model(OLD_VOICE))
    assert Labeller.of_voice(voice) == built == letters(ana="a n a", Bob="b ɔ b")
    path.write_text("BOB  B AA1 B\n")
    for name in (None, "letters"):
        own = labeller_for(voice, TextSettings(front_end=name, corrections=str(path)), None)
        assert own.corrections == {"ana": "a n a", "bob": "B AA1 B"}
    path.write_text("a\tə\nb\tb 5 ?\nc\tSee\n")
    with pytest.raises(CtxttsError, match=r"(?s)line 2: .*line 3: 'See' cannot be read.*put = before"):
        labeller_of(TextSettings("en", corrections=str(path)), None)


def test_a_first_voice_takes_corrections_and_keeps_its_reading():
    old = Labeller("lexicon", lexicon={"ma": "ma", "ko": "k o"}, version=1)
    assert shown(old.corrected({"Zed": "k o k"}), "Ma Zed. [[k o . k o]]") == (
        "ma=ma | Zed=k o k |  | [[k o . k o]]=k o . k o"
    )


def test_show_prints_a_file_of_corrections_and_writes_nothing(tmp_path):
    (tmp_path / "fix").write_text("bo\tp u\n")
    text = '<speak>Al<break/><sub alias="bo">x</sub> <phoneme ph="o . a">y</phoneme> <b>😀</b>?</speak>'
    result = succeed("label", "--show", text, "--front-end", "letters", "--corrections", tmp_path / "fix")
    assert result.stdout == "al\ta l\n# pause\nbo\tp u\ny\to . a\n# question\n"
    assert "'<b>' is skipped" in result.stderr and "😀" in result.stderr
    (tmp_path / "fix").write_text(result.stdout)
    assert (
        "y\to . a"
        in succeed("label", "--show", "y", "--front-end", "letters", "--corrections", tmp_path / "fix").stdout
    )
    assert "nothing to speak" in refusal("label", "--show", "", "--front-end", "letters")
    for arguments in (["--show", "a"], ["--show", "a", "--out", tmp_path], ["--out", tmp_path], ["--text", "t"]):
        assert run("label", *arguments).exit_code == 2


def test_the_labels_of_a_transcript_have_the_corrections_and_inline_sounds(tmp_path):
    (tmp_path / "fix").write_text("Nguyen\tw i n\n")
    for name, text in (("ours", "Nguyen, [[x=o n]] it"), ("plain", "win, on it")):
        (tmp_path / "text").write_text(f"a_1|{text}\n")
        flags = "--front-end", "letters", "--corrections", tmp_path / "fix"
        succeed("label", "--text", tmp_path / "text", *flags, "--out", tmp_path / name)
    assert (tmp_path / "ours" / "a_1.lab").read_text() == (tmp_path / "plain" / "a_1.lab").read_text()
