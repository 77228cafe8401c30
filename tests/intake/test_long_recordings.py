"""A chapter in one take, through `segment` and through `build`."""

import csv
import shutil

import numpy as np
import pytest
import soundfile

from ctxtts.api import Config, Labeller, ParameterFolder, Sources, Workers
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.io.ownership import LEDGER
from ctxtts.intake.long_recordings import with_long_recordings_cut
from ctxtts.settings import TextSettings
from tests.conftest import contents, demo_texts, refusal, succeed
from tests.signals import assert_says
from tests.takes import RATE, save, save_take, sentence

pytestmark = pytest.mark.slow

TEXTS = demo_texts()
NAMES = list(TEXTS)
UNREAD, EXTRA, RETAKEN, MISREAD = NAMES[7], NAMES[99], NAMES[17], "demo_005"
WRITTEN = {name: TEXTS[name] for name in NAMES[:24]} | {MISREAD: TEXTS[MISREAD].replace("ginger", "yellow mushrooms")}
SAID = [*NAMES[:7], *NAMES[8:13], EXTRA, *NAMES[13:18], *NAMES[17:24]]
ENGLISH = "--language", "en"


def table(file):
    return list(csv.DictReader(file.read_text().splitlines(), delimiter="\t"))


def span(row):
    return float(row["start"]), float(row["end"])


def texts_of(corpus):
    return dict(line.split("|") for line in (corpus / "metadata.csv").read_text().splitlines())


def segmenting(folder, out):
    return "segment", "--wav", folder, "--text", folder, "--out", out


def chapter(folder, names, stem="chapter"):
    times = save_take(folder / f"{stem}.flac", names)
    (folder / f"{stem}.txt").write_text(" ".join(TEXTS[name] for name in names))
    return times


@pytest.fixture(params=[pytest.param("en", marks=pytest.mark.external), "letters"])
def language(request):
    """The flags for reading a text as English, and then none."""
    if request.param == "letters":
        return ()
    request.getfixturevalue("festival")
    return ENGLISH


def test_sentences_are_cut_and_what_does_not_match_is_listed(language, tmp_path):
    times, out = save_take(tmp_path / "in/chapter.flac", SAID), tmp_path / "out"
    (tmp_path / "in/chapter.txt").write_text(" ".join(WRITTEN.values()))
    succeed(*segmenting(tmp_path / "in", out), *language)

    def said_at(row):
        errors = abs(times - span(row)).max(axis=1)
        assert errors.min() < 0.4, row
        return SAID[errors.argmin()]

    whole, texts, rows = soundfile.read(tmp_path / "in/chapter.flac")[0], texts_of(out), table(out / "sentences.tsv")
    assert [row["id"] for row in rows] == list(texts) == sorted(file.stem for file in (out / "wav").glob("*.wav"))
    for row in rows:
        assert texts[row["id"]] == WRITTEN[said_at(row)]
        first, end = (round(time * RATE) for time in span(row))
        np.testing.assert_allclose(soundfile.read(out / f"wav/{row['id']}.wav")[0], whole[first:end], atol=1e-4)

    left_out = table(out / "left-out.tsv")
    doubted = {name for name in WRITTEN for row in left_out if row["why"] == "misread" and WRITTEN[name] in row["text"]}
    assert [said_at(row) for row in rows] == sorted(WRITTEN.keys() - {UNREAD} - doubted)
    assert len(doubted) <= (1 if language else 6)  # By its letters, English often seems misread when it is not.
    assert all(any(span(row)[0] < middle < span(row)[1] for row in rows + left_out) for middle in times.mean(axis=1)), (
        "speech was dropped without being listed"
    )
    (unread,) = (row for row in left_out if row["why"] == "not read")
    assert unread["text"] == WRITTEN[UNREAD] and span(unread) == pytest.approx((times[6, 1], times[7, 0]), abs=0.4)
    if language:  # Letters are too poor a guide to promise this.
        assert [said_at(row) for row in left_out if row["why"] == "not in the text"] == [EXTRA, RETAKEN]
        (misread,) = (row for row in left_out if row["why"] == "misread")
        assert said_at(misread) == MISREAD and {"yellow", "mushrooms"} & {*misread["words"].split()}
        assert WRITTEN[MISREAD] not in texts.values()


@pytest.mark.parametrize(("take", "other"), [(4, 6), (6, 4)])
def test_the_times_of_subtitles_choose_between_two_takes(take, other, festival, tmp_path):
    names = [*NAMES[:5], NAMES[50], NAMES[4], *NAMES[5:10]]
    times = save_take(tmp_path / "in/film.flac", names)
    places = [at for at in range(len(names)) if at not in (5, other)]
    clocks = [" --> ".join(f"00:00:{time:06.3f}".replace(".", ",") for time in own) for own in times]
    cues = [f"{number}\n{clocks[at]}\n{TEXTS[names[at]]}\n" for number, at in enumerate(places, 1)]
    (tmp_path / "in/film.srt").write_text("\n".join(cues))
    succeed(*segmenting(tmp_path / "in", out := tmp_path / "out"), *ENGLISH)
    spans = dict(zip(texts_of(out).values(), map(span, table(out / "sentences.tsv")), strict=True))
    assert spans[TEXTS[NAMES[4]]] == pytest.approx(times[take], abs=0.4)
    extra = [span(row) for row in table(out / "left-out.tsv") if row["why"] == "not in the text"]
    assert any(start < times[other].mean() < end for start, end in extra)


@pytest.mark.parametrize("count", [4, 24])
def test_with_no_language_the_text_is_read_by_its_letters(count, tmp_path):
    times, out = chapter(tmp_path / "in", NAMES[:count]), tmp_path / "out"
    assert "read by its letters" in succeed(*segmenting(tmp_path / "in", out)).stdout
    texts = texts_of(out)
    assert len(texts) >= 0.75 * count
    for row in table(out / "sentences.tsv"):
        inside = [at for at, middle in enumerate(times.mean(axis=1)) if span(row)[0] < middle < span(row)[1]]
        assert texts[row["id"]] == " ".join(TEXTS[NAMES[at]] for at in inside)


def test_segment_replaces_its_own_files_and_no_others(tmp_path):
    chapter(tmp_path / "wav", NAMES[:2])
    before = contents(tmp_path)
    assert "holds the recordings themselves" in refusal(*segmenting(tmp_path / "wav", tmp_path), "--overwrite")
    assert contents(tmp_path) == before
    command = segmenting(tmp_path / "wav", out := tmp_path / "out")
    for name in ("metadata.csv", "left-out.tsv", "wav/chapter_0001.wav"):
        shutil.rmtree(out, ignore_errors=True)
        (out / "wav").mkdir(parents=True)
        save(out / name, sentence(EXTRA)) if name.endswith(".wav") else (out / name).write_text("mine\n")
        mine = contents(out)
        assert "--overwrite" in refusal(*command)
        assert contents(out) == mine
    succeed(*command, "--overwrite")
    made = contents(out)
    succeed(*command)
    assert contents(out) | {LEDGER: b""} == made | {LEDGER: b""}
    assert made["wav/chapter_0001.wav"] != mine["wav/chapter_0001.wav"]


def test_the_text_of_another_chapter_fails(language, tmp_path):
    chapter(tmp_path / "in", NAMES[:12])
    (tmp_path / "in/chapter.txt").write_text(" ".join(TEXTS[name] for name in NAMES[60:72]))
    error = refusal(*segmenting(tmp_path / "in", tmp_path / "out"), *language)
    assert "Check that the text is that of the recording" in error


def building(folder, out):
    return "build", "--wav", folder, "--text", folder, *ENGLISH, "--iterations", 1, "--out", out


def test_build_cuts_one_long_recording_once(festival, tmp_path):
    assert chapter(tmp_path / "in", NAMES[:14])[-1, 1] > 40
    command = building(tmp_path / "in", voice := tmp_path / "voice")
    assert "found 14 sentences" in succeed(*command).stdout
    assert list(texts_of(voice / "segments").values()) == [TEXTS[name] for name in NAMES[:14]]
    succeed("say", "--model", voice, text := "The children walked to the beach.", "--out", tmp_path / "said.wav")
    assert_says(tmp_path / "said.wav", voice, text)

    def state():
        return (voice / "voice.ctxtts").read_bytes(), [file.stat().st_mtime_ns for file in voice.glob("segments/wav/*")]

    before, again = state(), succeed(*command).stdout
    assert "up to date" in again and "found 14" not in again and "log-likelihood" not in again
    assert state() == before


@pytest.mark.long
def test_long_and_short_recordings_keep_the_speakers_of_their_folders(festival, tmp_path):
    chapter(tmp_path / "in/ann", NAMES[:12])
    for speaker, name in zip(("ann", "bob", "bob", "bob"), NAMES[12:], strict=False):
        chapter(tmp_path / "in" / speaker, [name], name)
    before = contents(tmp_path / "in")
    assert "16 used" in succeed(*building(tmp_path / "in", tmp_path / "voice")).stdout
    speakers = ParameterFolder.open(tmp_path / "voice/features").speakers
    assert sorted(speakers.values()) == ["ann"] * 13 + ["bob"] * 3
    assert all(speaker == "ann" for name, speaker in speakers.items() if "chapter" in name)
    assert contents(tmp_path / "in") == before


def test_no_name_of_a_recording_loses_its_sentences(tmp_path):
    stems = "#1 intro", ";; b", " c.wav"
    for at, stem in enumerate(stems):
        chapter(tmp_path / "in", NAMES[3 * at : 3 * at + 3], stem)
    succeed(*segmenting(tmp_path / "in", out := tmp_path / "out"))
    read = read_transcript(out / "metadata.csv", TextSettings())
    assert read.keys() == {file.stem for file in out.glob("wav/*.wav")}
    assert {name.rpartition("_")[0] for name in read} == set(stems)
    chapter(tmp_path / "in", NAMES[:2], "a|b")
    assert "a|b.flac: has a name that a transcript cannot hold" in refusal(*segmenting(tmp_path / "in", out))


def test_a_paragraph_is_cut_so_that_a_sentence_that_its_text_lacks_is_left_out(festival, tmp_path):
    times = chapter(folder := tmp_path / "in", NAMES[:8])
    assert 20 < times[-1, 1] < 39
    (folder / "chapter.txt").write_text(" ".join(texts := [TEXTS[name] for name in NAMES[1:8]]))
    sources = Sources(folder, text=folder, labeller=Labeller("festival"))
    cut = with_long_recordings_cut(sources, tmp_path / "work", Config(), Workers(1))
    assert len(set(texts_of(cut.text.parent).values()) & set(texts)) >= 6
    first = table(cut.text.parent / "left-out.tsv")[0]
    assert first["why"] == "not in the text" and span(first) == pytest.approx(times[0], abs=0.4)
