import logging

import pytest
from praatio import textgrid

from ctxtts.errors import FileError
from ctxtts.formats.corpus.timed_text import Cue, read_cues
from ctxtts.settings import TextSettings

TWO = [Cue(1.0, 2.5, "It was a café."), Cue(3.0, 4.0, "We went in.")]
SRT = "1\n00:00:01,000 --> 00:00:02,500\nIt was\na café.\n\n2\n00:00:03,000 --> 00:00:04,000\nWe went in.\n"
VTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

first
00:01.000 --> 00:02.500 align:start position:0%
<v.loud Ann Lee>It <i>was</i><00:01.500><c> a</c>&nbsp;caf&eacute;.</v>

NOTE this is
not spoken

00:02.600 --> 00:02.900
[music]

3f2a-1
00:03.000 --> 00:04.000
&gt;&gt; We went in.

NOTE the end
"""


@pytest.fixture
def read(tmp_path):
    def cues(text, name="a.srt", encoding="utf-8", **settings):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_cues(tmp_path / name, TextSettings(**settings))

    return cues


def srt(*captions):
    return "".join(f"{n + 1}\n00:00:{n:02},000 --> 00:00:{n + 1:02},000\n{text}\n\n" for n, text in enumerate(captions))


def texts(cues):
    return [cue.text for cue in cues]


@pytest.mark.parametrize(
    "text",
    [
        SRT,
        VTT,
        SRT + SRT,
        SRT.replace("\n", "\r\n"),
        SRT.replace("\n\n", "\n"),
        SRT.replace("\n", "\n\n"),
        SRT.replace("00:00:", "0:").replace(",500", ".5"),
        SRT.replace(" --> ", "->"),
        SRT[2:].replace("\n2\n", "\n"),
        "\n\n".join(reversed(SRT.split("\n\n"))),
    ],
)
def test_subtitles_as_they_are_saved(read, text):
    assert read(text) == TWO


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    assert read(SRT, encoding=encoding, language="fr") == TWO


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ('{\\an8}<font color="#fff">Yes &amp;amp; no</font>', "Yes & no"),
        ("- JOHN: Go.\n- (laughs) No.", "Go. No."),
        ("[SPEAKER_00]: Go [door\nslams] on.", "Go on."),
        ("Speaker 2: Go.", "Go."),
        ("He said: go (or so I heard).", "He said: go (or so I heard)."),
        ("CHAPTER ONE: The Sea", "CHAPTER ONE: The Sea"),
        ("♪ la la ♪\n(door slams)\nGo.", "Go."),
        ("1984", "1984"),
        ("3 < 4 and 5 > 4", "3 < 4 and 5 > 4"),
        ("<ruby>今日<rt>きょう</rt></ruby>は\n晴れ。", "今日は晴れ。"),
    ],
)
def test_only_spoken_words_are_kept(read, written, spoken):
    assert texts(read(srt(written, "End."))) == [spoken, "End."]


def test_names_in_a_video_call(read):
    assert texts(read(srt("Ann Lee: One.", "Bo: Two.", "Ann Lee: Three."))) == ["One.", "Two.", "Three."]


def test_rolling_captions_give_each_word_once(read):
    youtube = srt(" \na<00:00:00.500><c> b</c>", "a b\n ", "a b\nc d", "c d\n ", "c d\ne")
    assert read(youtube, "a.vtt") == [(0, 2, "a b"), (2, 4, "c d"), (4, 5, "e")]
    assert texts(read(srt("a", "a b", "a b\nc", "a b\nc\nd", "c\nd\ne"))) == list("abcde")
    assert read(srt("<u>a</u> b", "a <u>b</u>")) == [(0, 2, "a b")]
    assert texts(read(srt("No.", "No.", "Yes."))) == ["No.", "No.", "Yes."]


SENTENCES = [tuple(cue) for cue in TWO]
ENGLISH = [(1, 2.5, "Some other words."), (3, 4, "And some more.")]
WORDS = [(1, 1.4, "it"), (1.4, 1.8, "was"), (1.8, 2, "a"), (2, 2.5, "café"), (2.5, 3, "sil"), (3, 3.5, "we")]
PHONES = [(1 + n / 10, 1 + (n + 1) / 10, phone) for n, phone in enumerate("itwaz")]


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize(
    ("tiers", "chosen", "expected"),
    [
        ({"phones": PHONES, "free translation": ENGLISH, "Mary": SENTENCES}, "'Mary'", TWO),
        ({"x": ENGLISH, "words": WORDS, "Transcription": SENTENCES}, "'Transcription'", TWO),
        ({"1": PHONES, "2": WORDS, "3": SENTENCES, "4": ENGLISH}, "'3'", TWO),
        ({"English": ENGLISH, "Mary": SENTENCES}, "'Mary'", TWO),
        ({"words": WORDS, "x": ENGLISH, "Mary": SENTENCES}, "'Mary'", TWO),
        ({"John": SENTENCES[1:], "Mary": SENTENCES[:1]}, "'John', 'Mary'", TWO),
        ({"A - words": WORDS, "A - phones": PHONES}, "'A - words'", [(1, 2.5, "it was a café"), (3, 3.5, "we")]),
    ],
)
def test_the_tier_of_a_textgrid(tmp_path, caplog, form, tiers, chosen, expected):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("bell", [(1.0, "ding dong")], 0, 5))
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 5))
    grid.save(str(tmp_path / "a.TextGrid"), form, True)
    with caplog.at_level(logging.INFO, "ctxtts"):
        assert read_cues(tmp_path / "a.TextGrid", TextSettings(language="fr")) == expected
    assert chosen in caplog.text


def eaf(*tiers, times=(1000, None, 2500, 3000, 4000), head='<?xml version="1.0" encoding="UTF-8"?>'):
    values = ["" if time is None else f'TIME_VALUE="{time}"' for time in times]
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="t{n}" {value}/>' for n, value in enumerate(values))
    return f"{head}\n<ANNOTATION_DOCUMENT><TIME_ORDER>{slots}</TIME_ORDER>\n{''.join(tiers)}</ANNOTATION_DOCUMENT>"


def tier(name, *annotations):
    body = ""
    for own, link, text in annotations:
        if isinstance(link, tuple):
            tag, links = "ALIGNABLE_ANNOTATION", f'TIME_SLOT_REF1="t{link[0]}" TIME_SLOT_REF2="t{link[1]}"'
        else:
            parent, _, previous = link.partition(" after ")
            tag, links = "REF_ANNOTATION", f'ANNOTATION_REF="{parent}"'
            links += f' PREVIOUS_ANNOTATION="{previous}"' * bool(previous)
        value = f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>"
        body += f'<ANNOTATION><{tag} ANNOTATION_ID="{own}" {links}>{value}</{tag}></ANNOTATION>\n'
    return f'<TIER TIER_ID="{name}" LINGUISTIC_TYPE_REF="default-lt">{body}</TIER>'


REF = tier("ref@A", ("a", (0, 2), "story.001"), ("b", (3, 4), "story.002"))
TX = tier("tx@A", ("c", "a", "It was a caf&#233;."), ("d", "b", "We went in."))


@pytest.mark.parametrize(
    "tiers",
    [
        (REF, tier("ft@A", ("e", "c", "Other words.")), TX),
        (tier("default", ("a", (0, 1), "It was"), ("b", (1, 2), "a café."), ("c", (3, 4), "We went in.")),),
        (REF, tier("words", ("d", "a after c", "a café."), ("c", "a", "It was"), ("e", "b", "We went in."))),
        (tier("tx@B", ("b", (3, 4), "We went in.")), tier("tx@A", ("a", (0, 2), "It was a café."))),
    ],
)
def test_elan(read, tiers):
    assert read(eaf(*tiers), "a.eaf") == TWO
    assert read(eaf(*tiers), "a.eaf", "utf-16") == TWO
    assert read(eaf(*tiers, head='<?xml version="1.0" encoding="ISO-8859-1"?>'), "a.eaf", "latin-1") == TWO


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.srt", "Plain words.", "no subtitle times"),
        ("a.srt", srt("[music]"), "no spoken text"),
        ("a.srt", SRT.replace("04,000", "0x"), "line 7: .* not a pair of times"),
        ("a.srt", SRT.replace("04,000", "02,000"), "line 7: .* ends before"),
        ("a.TextGrid", "ooBinaryFile\x08TextGrid\0", "Save as text file"),
        ("a.TextGrid", "words", "line 1: does not begin"),
        ("a.eaf", eaf(REF), "none of its tiers .'ref@A'."),
        ("a.eaf", eaf(TX), "line 3: .* missing"),
        ("a.eaf", eaf(tier("tx", ("a", "a", "Round."))), "or to itself"),
        ("a.eaf", eaf(REF, TX)[:-30], "not well-formed"),
        ("a.eaf", eaf(REF, times=["nan"]), "line 2: 'nan' is not a time"),
        ("a.eaf", eaf(REF, TX, head='<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]>'), "line 1: declares"),
    ],
)
def test_bad_files_are_named(read, name, text, message):
    with pytest.raises(FileError, match=message):
        read(text, name)
