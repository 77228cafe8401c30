"""No command replaces a file of the user's without --overwrite, and each replaces its own."""

import os
import wave

import pytest
import soundfile
from scipy.io import wavfile

from ctxtts.formats.io.audio import write_wav
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import contents, demo_texts, refusal, succeed

pytestmark = pytest.mark.slow

DATA = "--features {features} --labels {labels} --list {list}"
BUILD = "--wav {wav} --text {text} --front-end letters --list {list} --iterations 1 --config {quick} --out ."
CASES = [
    (f"train --model {{voice}} {DATA} --iterations 1 --out notes", "notes"),
    (f"cluster --model {{voice}} {DATA} --questions {{questions}} --streams dur --out m", "m"),
    (f"cluster --model {{voice}} {DATA} --questions {{questions}} --streams dur --out m --curves c.pdf", "c.pdf"),
    (f"adapt --model {{voice}} {DATA} --out m", "m"),
    ("interpolate --voice {voice} 1 --voice {voice} 2 --out m", "m"),
    (f"align --model {{voice}} {DATA} --out .", "demo_002.lab"),
    (f"align --model {{voice}} {DATA} --format textgrid --out .", "demo_002.TextGrid"),
    ("label --text {text} --front-end letters --out .", "questions.hed"),
    ("label --text {text} --front-end letters --out .", "demo_002.lab"),
    ("extract --wav {wav} --list {list} --out .", "lf0/demo_002.lf0"),
    ("extract --wav {wav} --list {list} --gci --out .", "gci/demo_002.gci"),
    ("generate --model {voice} --labels {unseen} --out .", "lab/unseen_1.lab"),
    ("generate --model {voice} --labels {unseen} --out gen --wav .", "unseen_1.wav"),
    ("vocode --params {features} --list {list} --out .", "demo_002.wav"),
    ("say --model {voice} --front-end letters am --out a.wav", "a.wav"),
    ("export --model {voice} --format htsvoice --out v.htsvoice", "v.htsvoice"),
    ("export --model {voice} --format mmf --out .", "cmp.mmf"),
    ("export --features {features} --list {list} --format cmp --out .", "demo_002.cmp"),
    ("inspect --model {voice} --splits 2 --draw t.png", "t.png"),
    ("inspect --model {voice} --splits 2 --draw t.svg", "t.svg"),
    (f"build {BUILD}", "voice.ctxtts"),
    (f"build {BUILD}", "training-seconds.txt"),
    (f"build {BUILD}", "labels-from-text/demo_002.lab"),
    (f"build {BUILD}", "features/mgc/demo_002.mgc"),
    (f"build --vocoder cd-dsm {BUILD}", "features-cd-dsm/mgc/demo_002.mgc"),
    ("demo --list {list} --out .", "wav/unseen_1.wav"),
]


@pytest.fixture
def words(twenty, tmp_path, monkeypatch):
    """Turns a command into arguments, to be run in an empty folder."""
    texts = demo_texts(6)
    (tmp_path / "ids").write_text("\n".join(texts))
    (tmp_path / "text.tsv").write_text("".join(f"{name}\t{own}\n" for name, own in texts.items()))
    (tmp_path / "c.toml").write_text("[training]\nflat_start_iterations = 2\n[text]\npause_rounds = 0\n")
    paths = {name: twenty / name for name in ("voice", "labels", "wav")} | {"features": twenty / "voice/features"}
    paths |= {"list": tmp_path / "ids", "text": tmp_path / "text.tsv", "quick": tmp_path / "c.toml"}
    paths |= {"questions": CORPUS / "questions.hed", "unseen": CORPUS / "gen/unseen_1.lab"}
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")
    return lambda command: [word.format(**paths) for word in command.split()]


@pytest.mark.parametrize(("command", "name"), CASES)
def test_a_file_of_the_users_is_kept(words, tmp_path, command, name):
    (file := tmp_path / "out" / name).parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(b"years of work")
    assert "--overwrite" in refusal(*words(command))
    assert {own: data for own, data in contents(tmp_path / "out").items() if data} == {name: b"years of work"}
    succeed(*words(command), "--overwrite")
    assert file.read_bytes() != b"years of work"
    succeed(*words(command))


def test_a_corrected_alignment_is_kept(words, tmp_path):
    succeed(*(command := words(f"align --model {{voice}} {DATA} --out .")))
    file = tmp_path / "out" / "demo_003.lab"
    file.write_text(corrected := file.read_text().replace("0 ", "1 ", 1))
    assert "demo_003.lab: was not made by ctxtts, or was edited" in refusal(*command)
    assert file.read_text() == corrected


def test_recordings_a_voice_and_a_pipe_are_no_place_for_speech(words, twenty, tmp_path):
    soundfile.write("demo_001.wav", [0.1, 0.2], 16000)
    assert "demo_001.wav" in refusal(*words("vocode --params {features} --out ."))
    say = words("say --model {voice} --front-end letters am --out")
    assert "names no format" in refusal(*say, twenty / "voice" / "voice.ctxtts")
    assert "is kept" in refusal(*say, twenty / "voice" / "voice.ctxtts", "--raw")
    os.mkfifo("pipe")
    assert "is a device or a pipe" in refusal(*say, "pipe", "--overwrite")


def test_three_other_readers_take_our_signed_wav(tmp_path):
    write_wav(file := tmp_path / "a.wav", [1.0, -2.0, 40000.0], 22050)
    with soundfile.SoundFile(file) as opened:
        assert (opened.software, opened.read(dtype="int16").tolist()) == ("ctxtts", [1, -2, 32767])
    assert (wavfile.read(file)[0], wavfile.read(file)[1].tolist()) == (22050, [1, -2, 32767])
    with wave.open(str(file)) as opened:
        assert opened.getparams()[:4] == (1, 2, 22050, 3)
