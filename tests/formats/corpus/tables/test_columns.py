"""Which columns of a table are read: the clean result, or a message that names the cause."""

import csv
import io
import logging
import random
import re

import pytest

from ctxtts.errors import FileError
from ctxtts.formats.corpus.speakers import read_speakers
from ctxtts.formats.corpus.tables.transcript import Recordings
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.settings import TextSettings
from tests.conftest import refusal, succeed

WORDS = "the river was cold and a long way from home where nobody had ever seen such boats".split()
FOREIGN = "mto ulikuwa baridi na mbali sana nyumbani ambapo hakuna aliyewahi kuona mashua".split()
SOUNDS = "ðə ɹˈɪvɚ wʌz kˈoʊld ænd lˈɔŋ wˈeɪ".split()
CAUSES = "--text-column|more columns|column is missing|quotation mark|no id stands"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def read(path, text, seconds=None, **settings):
    path.write_text(text)
    recordings = Recordings(seconds, lambda name: seconds.get(name, 0.0)) if seconds else Recordings()
    return read_transcript(path, TextSettings(**settings), recordings)


def sentence(rng, words, count):
    marks = [""] * 12 + [",", ",", ";"]
    chosen = [rng.choice(words) + rng.choice(marks) for _ in range(count - 1)] + [rng.choice(words)]
    if rng.random() < 0.15:
        chosen[-1] = f'"{chosen[-1]}"'
    if rng.random() < 0.1:
        chosen.insert(1, "1,500")
    return " ".join(chosen).capitalize() + rng.choice("...?")


def random_corpus(rng):
    """Return every column by its heading, and the recordings' lengths, which follow those of the texts."""
    rows = rng.choice([12, 40])
    counts = [rng.randint(3, 14) for _ in range(rows)]
    texts, style = (
        [sentence(rng, WORDS, count) for count in counts],
        rng.choice(["a{}", "spk_{:04}", "clips/take{}.wav"]),
    )
    seconds = [0.4 + 0.08 * len(text) + rng.gauss(0, 0.1) for text in texts]
    names = rng.choice([["ann", "bob"], ["Alexandra Smith", "Zoë"], ["narrator_female"], ["103", "1040"]])
    columns = {
        "file": [style.format(row + 7) for row in range(rows)],
        "text": texts,
        "speaker": [names[row % len(names)] for row in range(rows)],
        "gender": ["fm"[row % len(names)] for row in range(rows)],
        "duration": [f"{length:.2f}" for length in seconds],
        "row": [str(row) for row in range(rows)],
        "ipa": [" ".join(rng.choices(SOUNDS, k=count)) for count in counts],
        "notes": ["redo this one" * (row % 6 == 2) for row in range(rows)],
        "swahili": [sentence(rng, FOREIGN, max(count + rng.randint(-3, 3), 2)) for count in counts],
    }
    ids = [name.removeprefix("clips/").removesuffix(".wav") for name in columns["file"]]
    return columns, dict(zip(ids, seconds, strict=True))


def random_table(rng, columns, needed):
    others = [name for name in columns if name not in needed]
    chosen = [*needed, *rng.sample(others, rng.randint(0, 3))]
    rng.shuffle(chosen)
    rows = [chosen] * (rng.random() < 0.3) + list(zip(*(columns[name] for name in chosen), strict=True))
    separator, quoting = rng.choice(",;|\t"), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, None])
    if quoting is None:
        return "".join(separator.join(row) + "\n" for row in rows), chosen
    csv.writer(out := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    return out.getvalue(), chosen


def test_any_transcript_gives_the_clean_result_or_its_cause(path):
    causes = []
    for seed in range(400):
        rng = random.Random(seed)
        columns, seconds = random_corpus(rng)
        text, chosen = random_table(rng, columns, ["file", "text"])
        clean = dict(zip(seconds, columns["text"], strict=True))
        try:
            assert read(path, text, seconds if seed % 2 else None) == clean, (seed, text[:400])
        except FileError as error:
            causes.append(str(error))
            if "--text-column" in str(error) and "1,500" not in text:
                assert read(path, text, seconds, text_column=str(chosen.index("text") + 1)) == clean, seed
    assert len(causes) < 80
    assert [cause for cause in causes if not re.search(CAUSES, cause)] == []


def test_any_table_of_speakers_gives_the_clean_result_or_its_cause(path):
    causes = []
    for seed in range(300):
        rng = random.Random(seed)
        columns, seconds = random_corpus(rng)
        del columns["swahili"], columns["text"]
        text, _ = random_table(rng, columns, ["file", "speaker"])
        path.write_text(text)
        try:
            assert read_speakers(path).speakers == dict(zip(seconds, columns["speaker"], strict=True)), (
                seed,
                text[:300],
            )
        except FileError as error:
            causes.append(str(error))
    assert len(causes) < 30
    assert [cause for cause in causes if "Add a header" not in cause] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a1|Yes.|Alexandra", "Yes."),
        ("a1|narrator_female|Yes.", "Yes."),
        ("a1,Hello there,ann", "Hello there"),
        ("a1|water|ˈwɔːtə", "water"),
        ("a1|Hello there|HH AH0 L OW1 DH EH1 R", "Hello there"),
        ("a1|Ɖevi la ɖu nu.|ɖevi la ɖu nu", "Ɖevi la ɖu nu."),
        ("a1|It cost 5 pounds.|It cost five pounds.", "It cost five pounds."),
        ("id,text,notes\na1,Hello, world", "Hello, world"),
        ("id,text,notes\na1,Hello, world,checked", "Hello, world"),
        ("id,text,notes\na1,It was 1,000 men,checked", "It was 1,000 men"),
        ("a1,It costs 1,000", "It costs 1,000"),
        ("a1, Yes, sir.\na2, No, madam.", "Yes, sir."),
        ("a1, narrator_female, Well, yes., 2.5\na2, narrator_female, No., 1.5", "Well, yes."),
        ("a1,你好,世界,再见。\na2,他喝茶。\na3,好,走吧。", "你好,世界,再见。"),
        ('a1\t"He said ""no""."', 'He said "no".'),
        ('a1|"No," he said, "go."', '"No," he said, "go."'),
        ("a1\tGood day.\na10\t\tGood night.\na11\t\tHello.", "Good day."),
        ("file,duration,english\na1,2.5,Good day.", "Good day."),
    ],
)
def test_the_text_column(path, text, expected):
    assert read(path, text)["a1"] == expected


def test_a_translation_is_told_by_the_lengths_or_by_the_flag(path, caplog):
    caplog.set_level(logging.INFO, "ctxtts")
    columns, seconds = random_corpus(random.Random(1))
    text = "".join("|".join(row) + "\n" for row in zip(seconds, columns["swahili"], columns["text"], strict=True))
    assert list(read(path, text, seconds).values()) == columns["text"]
    assert "the text in column 3" in caplog.text
    assert "by the recordings' lengths" in caplog.text
    with pytest.raises(FileError, match=r"Pass --text-column 2 for '.*, or 3 for '"):
        read(path, text)
    assert list(read(path, "file|sw|en\n" + text, text_column="SW").values()) == columns["swahili"]
    with pytest.raises(FileError, match=r"has no column '4'\. Give --text-column a number up to 3"):
        read(path, text, text_column="4")


def test_a_comma_that_may_end_a_column_is_not_passed_in_silence(path, caplog):
    assert read(path, "a1,Good day\na2,Good night,redo\na3,Hello")["a2"] == "Good night,redo"
    assert "line 2: 'Good night,redo' is read as one text" in caplog.text
    with pytest.raises(FileError, match="line 2: this row has more columns"):
        read(path, "a1,Good day.\na2,Good night.,redo\na3,Hello.")
    with pytest.raises(FileError, match="or 2- for '你好,世界'"):
        read(path, "a1,你好,世界")
    assert read(path, "a1,你好,世界", text_column="2-") == {"a1": "你好,世界"}


def test_the_command_prints_its_choice_and_takes_the_flags(path, tmp_path):
    path.write_text("7|one day|siku moja|b\n")
    label = "label", "--text", path, "--front-end", "letters", "--out", tmp_path / "out"
    assert "Pass --text-column" in refusal(*label)
    assert "the text in column 3 ('siku moja')" in succeed(*label, "--text-column", 3, "--id-column", 4).stdout
    assert "-s+i=k" in (tmp_path / "out" / "b.lab").read_text()


@pytest.mark.parametrize(
    "text",
    [
        "id,gender,speaker\na1,f,ann\na2,f,eve",
        "id gender speaker\na1 f ann\na2 f eve",
        "a1\tfemale\t34\tann\na2\tfemale\t34\teve",
        "a1,ann,studio1\na2,eve,studio1",
        "a1, ann\na2, eve",
        "file,sex,name\na1,f,ann\na2,f,eve",
    ],
)
def test_the_speaker_column(path, text):
    path.write_text(text)
    assert read_speakers(path).speakers == {"a1": "ann", "a2": "eve"}


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("{}\tयह घर है | वह नदी है |", "यह घर है | वह नदी है |"),
        ("{}\t|\tIt is late.", "It is late."),
        ("{}|It is\tlate.", "It is late."),
    ],
)
def test_of_a_tab_and_a_bar_the_one_after_the_id_separates(path, line, text):
    assert read(path, "\n".join(map(line.format, ("a1", "a2", "a3")))) == dict.fromkeys(("a1", "a2", "a3"), text)
