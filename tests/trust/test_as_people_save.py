"""Whole corpora as editors and recorders leave them give the clean corpus's voice."""

import os
import struct
import unicodedata

import numpy as np
import pytest
import soundfile

from ctxtts.formats.io.audio import read_audio
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import demo_texts, only_error, refusal, started, succeed

CONFIG = "[training]\niterations = 1\nflat_start_iterations = 2\n[text]\npause_rounds = 1\n"
SPELLINGS = {
    "clean": lambda text: text.encode(),
    "notepad": lambda text: ("\n" + text.replace("\n", " \r\n\r\n")).encode("utf-8-sig"),
    "unicode": lambda text: text.replace(" = ", "\t=\t").replace('" {', '"\t{').replace("\n", "\r\n").encode("utf-16"),
}


def samples_of(name):
    return np.rint(soundfile.read(CORPUS / "wav" / f"{name}.opus")[0] * 30000) / 32768


def with_extra_chunks(file):
    """As field recorders write: a description of odd length before the sound, and cue points after it."""
    body = b"WAVE" + b"bext" + struct.pack("<I", 603) + bytes(604) + file.read_bytes()[12:]
    body += bytes(len(body) % 2) + b"cue " + struct.pack("<II", 4, 0)
    file.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)


def voice_of(folder, spelling, source):
    saved, messy = SPELLINGS[spelling], spelling != "clean"
    folder = folder / ("mes données (2)" if messy else "clean")
    texts = {f"été {name}": own for name, own in demo_texts(6).items()}
    for place in ("wav", "labels"):
        (folder / place).mkdir(parents=True)
    kinds = [
        ("WAV", "PCM_24"),
        ("WAV", "FLOAT"),
        ("WAVEX", "PCM_32"),
        ("RF64", "PCM_16"),
        ("WAV", "DOUBLE"),
        ("WAV", "PCM_16"),
    ]
    for name, (kind, subtype) in zip(texts, kinds, strict=True):
        samples, stem = samples_of(name[4:]), unicodedata.normalize("NFD", name) if messy else name
        file = folder / "wav" / (f"{stem}.WAV" if messy else f"{stem}.wav")
        if messy:
            soundfile.write(file, np.c_[samples, -samples[::-1]], 16000, subtype, format=kind)
            (folder / "wav" / f"._{file.name}").write_bytes(b"\0\5\26\7")
            if kind != "RF64":
                with_extra_chunks(file)
        else:
            soundfile.write(file, samples, 16000)
        labels = (CORPUS / "labels" / f"{name[4:]}.lab").read_text()
        (folder / "labels" / (f"{name}.LAB" if messy else f"{name}.lab")).write_bytes(saved(labels))
    files = {
        "--list": "\n".join(texts),
        "--config": CONFIG,
        "--questions": (CORPUS / "questions.hed").read_text(),
        "--text": "".join(f"{name}|{own}\n" for name, own in texts.items()),
    }
    del files["--text" if source == "labels" else "--questions"]
    flags = ["--labels", folder / "labels"] if source == "labels" else ["--front-end", "letters"]
    for flag, text in files.items():
        (file := folder / f"{flag[2:]}.TXT").write_bytes(saved(text))
        flags += [flag, file]
    output = succeed("build", "--wav", folder / "wav", *flags, "--channel", 1, "--out", folder / "ma voix").stdout
    assert "6 read, 6 used" in output
    return (folder / "ma voix" / "voice.ctxtts").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["labels", "text"])
def test_every_file_saved_otherwise_gives_the_same_voice(tmp_path, source):
    voices = [voice_of(tmp_path / spelling, spelling, source) for spelling in SPELLINGS]
    assert voices[1] == voices[0] == voices[2]


def test_mixed_rates_are_named_and_resampled_on_request(tmp_path):
    import soxr

    samples = samples_of("demo_001")
    for rate in (16000, 44100, 96000):
        soundfile.write(tmp_path / f"at{rate}.wav", soxr.resample(samples, 16000, rate, "VHQ"), rate, "FLOAT")
    extract = "extract", "--wav", tmp_path, "--out", tmp_path / "feat"
    assert "at96000.wav: is at 96000 Hz" in refusal(*extract)
    succeed(*extract, "--sample-rate", 16000)
    plain, *others = (ParameterFolder.open(tmp_path / "feat").read(f"at{rate}") for rate in (16000, 44100, 96000))
    for other in others:
        voiced = (plain["lf0"] > 0) & (other["lf0"] > 0)
        assert voiced.sum() > 0.95 * (plain["lf0"] > 0).sum()
        assert np.median(abs(plain["lf0"] - other["lf0"])[voiced]) < 1e-3
        assert np.median(abs(plain["mgc"] - other["mgc"])) < 0.1


@pytest.mark.parametrize("claimed", [0xFFFFFFFF, 0x7FFFFFFF, 0])
def test_a_recorder_that_never_finished_its_header_loses_no_sound(tmp_path, claimed):
    soundfile.write(file := tmp_path / "a.wav", samples := samples_of("demo_001"), 16000)
    data = bytearray(file.read_bytes())
    data[4:8], data[40:44] = struct.pack("<I", claimed or 8), struct.pack("<I", claimed)
    file.write_bytes(data)
    assert np.array_equal(read_audio(file, 16000), samples * 32768)


def test_a_name_in_an_old_encoding_is_shown_and_a_folder_in_one_is_fine(tmp_path):
    (folder := tmp_path / os.fsdecode(b"d\xe9j\xe0")).mkdir()
    soundfile.write(os.fsencode(folder / "a.wav"), samples_of("demo_001"), 16000)
    succeed("extract", "--wav", folder, "--out", folder / "feat")
    (folder / "a.wav").rename(folder / os.fsdecode(b"caf\xe9.wav"))
    assert "caf\\xe9.wav' is not UTF-8. Rename" in refusal("extract", "--wav", folder, "--out", folder / "feat")


def test_a_stray_separator_in_a_text_loses_no_words(tmp_path):
    (tmp_path / "text.tsv").write_text("a\tThe first one.\nb\tThe second\tone.\nc\tThe third.\n")
    message = refusal("label", "--text", tmp_path / "text.tsv", "--front-end", "letters", "--out", tmp_path / "out")
    assert "line 2: this row has more columns than the others" in message


@pytest.mark.slow
def test_a_locale_that_cannot_spell_an_id_is_named_as_the_cause(tmp_path):
    (tmp_path / "text.tsv").write_text("été\tHello there.\n", "utf-8")
    soundfile.write(tmp_path / "été.wav", samples_of("demo_001"), 16000)
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for command in (
        ("extract", "--wav", tmp_path),
        ("label", "--text", tmp_path / "text.tsv", "--front-end", "letters"),
    ):
        assert "UTF-8 locale" in only_error(started(*command, "--out", tmp_path / "out", env=ascii_only))
