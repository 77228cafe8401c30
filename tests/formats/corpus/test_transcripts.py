import pytest

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.corpus.lexicon import read_lexicon
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.settings import TextSettings
from tests.formats.spellings import SPELLINGS

TEXTS = {"a_01": 'Well, he said "no"; twice.', "a_02": "Un café, s'il vous plaît."}
LAYOUTS = {
    "festival": '( a_01 "Well, he said \\"no\\"; twice." )\n(a_02 "{1}")\n',
    "ljspeech": "a_01|Well 2|{0}\na_02|{1}|\n",
    "speaker column": "a_01|anna|{0}\na_02|anna|{1}\n",
    "tsv": "# A comment\nwavs/a_01.wav\t{0}\nC:\\wavs\\a_02.FLAC\t{1}\n",
    "common voice": "client_id\tpath\tsentence\tup_votes\nf00\ta_01.mp3\t{0}\t2\nf00\ta_02.mp3\t{1}\t\n",
    "csv": 'a_01,"Well, he said ""no"";\ntwice."\na_02,"{1}"\n',
    "unquoted csv": "a_01,{0}\na_02,{1}\n",
    "header": 'Text,File name\n"Well, he said ""no""; twice.",a_01.wav\n"{1}",a_02.wav\n,\n',
    "semicolons": "sep=;\nid;text\na_01;{0}\na_02;{1}\n",
    "title": "Chapter one,\nid,text\na_01,{0}\na_02,{1}\n",
    "text first": "{0}\ta_01\n{1}\ta_02\n",
    "kaldi": "a_01 {0}\na_02  {1}\n",
}


def read(tmp_path, data, **settings):
    (tmp_path / "text").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_transcript(tmp_path / "text", TextSettings(**settings))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_spelling(tmp_path, layout):
    for name, spelling in SPELLINGS.items():
        if name != "tabs" or layout == "festival":
            assert read(tmp_path, spelling(LAYOUTS[layout].format(*TEXTS.values()))) == TEXTS, name


def test_a_folder_of_texts(tmp_path):
    for (name, text), encoding in zip(TEXTS.items(), ("utf-16", "cp1252"), strict=True):
        (tmp_path / f"{name}.txt").write_text(text.replace(", ", ",\n") + "\n", encoding)
    assert read_transcript(tmp_path, TextSettings("fr")) == TEXTS


@pytest.mark.parametrize(
    ("language", "encoding", "text"),
    [
        ("ru", "cp1251", "Сегодня утром на улице шёл сильный дождь."),
        ("ru", "koi8_r", "Сегодня утром на улице шёл сильный дождь."),
        (None, "cp1251", "Сегодня утром на улице шёл сильный дождь."),
        ("ja", "cp932", "今日はいい天気ですね。"),
        ("ja", "euc_jp", "今日はいい天気ですね。"),
        ("de", "cp1252", "Größe"),
    ],
)
def test_old_encodings_are_guessed_aloud(tmp_path, caplog, language, encoding, text):
    assert read(tmp_path, f"a1\t{text}\n".encode(encoding), language=language) == {"a1": text}
    assert f"read as {encoding}" in caplog.text


def test_a_stated_encoding(tmp_path):
    assert read(tmp_path, "a1\tda ü".encode("cp437"), encoding="cp437") == {"a1": "da ü"}
    for name in ("nonsense", "base64"):
        with pytest.raises(CtxttsError, match="no text encoding"):
            read(tmp_path, b"a1\t\x81", encoding=name)


@pytest.mark.parametrize(
    ("data", "line", "cause"),
    [
        ("", None, "holds no text"),
        ("Just a sentence.\nAnd another one.\n", 1, "no id"),
        ("a1\tone\na2\ttwo\na1.wav\tthree\n", 3, "line 1 too"),
        ("a1|one\na2|two\nthree\n", 3, "column is missing"),
        ("|\na1\n|\n", 2, "column is missing"),
        ('( a1 "one" )\n( a2 "two" )\n( a3 three\n', 3, "expected"),
        ('a1,one\na2,"two\na3,three\n', 2, "never closed"),
        ("a1\tone\n..\ttwo\n", 2, "not the name"),
        ("id,text,speaker\na1,one,two,anna\n", 2, "more columns"),
        ("a1\t" + "long " * 2000, 1, "limit"),
        ("a1\tпривет мир\n".encode() + b"a2\t\xff\n", 2, "UTF-8"),
    ],
)
def test_bad_transcripts(tmp_path, data, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read(tmp_path, data)
    assert caught.value.line == line


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_lexicons(tmp_path, spelling):
    text = ";;; A comment\nREAD  R IY1 D\nREAD(2)  R EH1 D\nl’eau 0.99 l o # French\n"
    (tmp_path / "lexicon").write_bytes(SPELLINGS[spelling](text))
    assert read_lexicon(tmp_path / "lexicon", TextSettings()) == {"read": "R IY1 D", "l'eau": "l o"}


@pytest.mark.parametrize("line", ["alone", "dots . ."])
def test_a_bad_lexicon_line(tmp_path, line):
    (tmp_path / "lexicon").write_text(f"a a\n{line}\n")
    with pytest.raises(FileError, match="line 2: expected a word and then its phones"):
        read_lexicon(tmp_path / "lexicon", TextSettings())
