"""`say` in a pipe, in other formats, through a player, and line after line."""

import io
import json
import os
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from ctxtts import api
from ctxtts.settings import TextSettings
from ctxtts.speaking.player import Player
from ctxtts.speaking.text_input import stream_items
from ctxtts.synthesis.speech.script import script
from tests.conftest import program, refusal, run, succeed
from tests.speaking.conftest import RATE, joined

pytestmark = pytest.mark.slow

TEXT, LONG = "The rain is over. Is it late?", "A large brown dog ran along the road, " * 6
LETTERS = api.Labeller("letters", "en")


def piped(voice, *flags, **options):
    command = [sys.executable, "-m", "ctxtts", "say", "--model", voice, *flags]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(command, 0, **pipes, **options)
    watchdog = threading.Timer(120, process.kill)  # Sound that never comes must fail a test, and not hang it.
    watchdog.daemon = True
    watchdog.start()
    return process


def read_exactly(stream, count):
    data = b""
    while len(data) < count and (more := stream.read(count - len(data))):
        data += more
    return data


def test_standard_output_gets_the_samples_and_nothing_else(voice, synthesizer):
    wanted = joined(synthesizer.speak(TEXT))
    assert succeed("say", "--model", voice, "--out", "-", "--raw", input=TEXT).stdout_bytes == wanted.tobytes()
    wav = succeed("say", "--model", voice, "--out", "-", "--volume", 0.5, input=TEXT).stdout_bytes
    np.testing.assert_allclose(soundfile.read(io.BytesIO(wav), dtype="int16")[0], wanted / 2, atol=1)


def test_a_sentence_is_sent_before_the_text_ends_and_a_closed_pipe_is_quiet(voice, synthesizer):
    first = joined(synthesizer.speak("The rain is over.")).tobytes()
    with piped(voice, "--out", "-") as process:
        process.stdin.write(b"The rain is over. Go")
        assert read_exactly(process.stdout, 44 + len(first))[44:] == first
        process.stdout.close()
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(("suffix", "codec"), [("FLAC", "flac"), ("ogg", "vorbis"), ("mp3", "mp3")])
def test_the_suffix_picks_the_format(voice, synthesizer, tmp_path, suffix, codec):
    out, wanted = tmp_path / f"a.{suffix}", joined(synthesizer.speak(TEXT))
    for _ in range(2):
        succeed("say", "--model", voice, TEXT, "--out", out)
    with av.open(out) as container:
        assert container.streams.audio[0].codec.name.startswith(codec)
    assert np.corrcoef(soundfile.read(out)[0][: len(wanted)], wanted)[0, 1] > 0.97
    soundfile.write(out, wanted, RATE)
    assert "--overwrite" in refusal("say", "--model", voice, TEXT, "--out", out)


def test_what_is_refused_leaves_no_file(voice, tmp_path):
    say, out = ("say", "--model", voice), ("--out", tmp_path / "a.wav")
    assert ".flac" in refusal(*say, TEXT, "--out", tmp_path / "a.m4a")
    assert ".raw" in refusal(*say, TEXT, *out, "--raw")
    assert ".srt" in refusal(*say, TEXT, *out, "--times", tmp_path / "a.txt")
    assert "no such file" in refusal(*say, "--text", tmp_path / "absent", *out)
    assert "line 2" in refusal(*say, "<speak>One. Two.\n<s></speak>", *out, "--times", tmp_path / "a.json")
    assert run(*say, TEXT).exit_code == run(*say, TEXT, *out, "--volume", "nan").exit_code == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles_have_the_times_of_the_json(voice, tmp_path, suffix):
    say = "say", "--model", voice, 'The rain <mark name="a&lt;b"/>is over. Go.', "--out", tmp_path / "a.wav", "--times"
    succeed(*say, tmp_path / "a.json")
    events = json.loads((tmp_path / "a.json").read_text())["events"]
    assert [event["text"] for event in events if event["kind"] != "word"] == ["The rain is over.", "a<b", "Go."]
    for flags in ([], ["--by-sentence"]):
        succeed(*say, tmp_path / f"a.{suffix}", *flags)
        with av.open(tmp_path / f"a.{suffix}") as container:
            starts = [float(packet.pts * packet.time_base) for packet in container.demux() if packet.size]
        wanted = [event["start"] for event in events if (event["kind"] == "sentence") == bool(flags)]
        np.testing.assert_allclose(starts, wanted, atol=0.001)


class Trickle(io.RawIOBase):
    """A pipe that gives so many bytes at a time."""

    def __init__(self, data, step):
        self.source, self.step = io.BytesIO(data), step

    def read(self, size):
        return self.source.read(min(size, self.step))


def sentences_of(stream):
    return script(stream_items(stream, Path("text"), LETTERS, TextSettings()), LETTERS)


@pytest.mark.parametrize("step", [1, 7, 1000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_slow_pipe_reads_as_the_clean_file(step, encoding):
    text = "A title\r\n\r\nThe café of Dr. Lee, at 3.5 miles,\r\nis shut. Is it?\tYes.\r\n\r\n\r\nThe end"
    found = [" ".join(own.text.split()) for own in sentences_of(Trickle(text.encode(encoding), step))]
    assert found == ["A title", "The café of Dr. Lee, at 3.5 miles, is shut.", "Is it?", "Yes.", "The end"]


@pytest.mark.parametrize("gap", ["\n\n", " "])
def test_a_book_is_not_held_whole(gap):
    book = io.BytesIO((f"{LONG}and it sat down.{gap}" * 20_000).encode())
    tracemalloc.start()
    next(sentences_of(book))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert book.tell() < 300_000 and peak < len(book.getvalue())


@pytest.mark.parametrize(("flag", "stop"), [("--lines", b"\x18"), ("--interrupt", b"")])
def test_a_line_is_spoken_at_once_and_can_be_interrupted(voice, synthesizer, flag, stop):
    long, short = (joined(synthesizer.speak(text)).tobytes() for text in (LONG, "Is it late?"))
    with piped(voice, flag, "--out", "-", "--raw") as process:
        process.stdin.write(LONG.encode() + b"\n")
        heard = read_exactly(process.stdout, 1000)
        process.stdin.write(stop + b"Is it late?\r\n")
        while not heard.endswith(short):
            heard += (more := read_exactly(process.stdout, 2))
            assert more
        assert process.communicate()[0] == b"" and process.returncode == 0
    assert long.startswith(heard[: -len(short)]) and len(heard) - len(short) < len(long) / 2


def test_a_program_with_many_blas_threads_gets_the_same_samples(voice, synthesizer):
    script = """import sys; from ctxtts import api
for piece in api.Synthesizer(api.load_model(sys.argv[1])).speak(sys.argv[2]): sys.stdout.buffer.write(piece.samples)"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", script, voice, LONG], env=environment, capture_output=True, check=True)
    assert done.stdout == joined(synthesizer.speak(LONG)).tobytes()


def test_a_bad_line_is_named_and_the_others_are_spoken(voice, synthesizer):
    result = run("say", "--model", voice, "--lines", "--out", "-", "--raw", input="Go.\n\n<speak>&\nGo.")
    assert result.stdout_bytes == 2 * joined(synthesizer.speak("Go.")).tobytes()
    assert result.exit_code == 1 and "line 3 is not spoken" in result.stderr


@pytest.mark.external
def test_play_sends_the_samples_to_alsa_or_says_why_not(voice, synthesizer, tmp_path, monkeypatch):
    program("aplay")
    heard, wanted = tmp_path / "heard", joined(synthesizer.speak(TEXT)).tobytes()
    (tmp_path / "alsa").write_text(f'pcm.default {{ type file slave.pcm {{ type null }} file "{heard}" }}')
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa"))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.delenv("PULSE_SERVER", raising=False)
    succeed("say", "--model", voice, TEXT, "--play")
    assert heard.read_bytes().startswith(wanted)
    (tmp_path / "alsa").write_text("")
    assert "aplay cannot play" in refusal("say", "--model", voice, TEXT, "--play")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install" in refusal("say", "--model", voice, TEXT, "--play")


def test_a_cut_drops_what_the_player_holds(tmp_path, monkeypatch):
    # The first of these players takes one byte, and then hangs as a full sound card does.
    script = f'cd "{tmp_path}"; [ -e began ] && exec cat > heard; head -c 1 > began; echo > ready; exec sleep 60'
    (tmp_path / "aplay").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "aplay").chmod(0o755)
    os.mkfifo(tmp_path / "ready")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.delenv("PULSE_SERVER", raising=False)
    with Player(RATE) as player:
        cutting = threading.Thread(target=lambda: ((tmp_path / "ready").read_text(), player.cut()))
        cutting.start()
        player.write(np.ones(10 * RATE, np.int16))
        cutting.join()
        player.write(np.full(3, 2, np.int16))
    assert (tmp_path / "heard").read_bytes() == b"\2\0" * 3
