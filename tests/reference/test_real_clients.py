"""Voices that we export, in hts_engine and Festival; other people's voices, in ctxtts."""

import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.ndimage import minimum_filter1d
from scipy.signal import welch

from ctxtts.api import load_model
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import build_arguments, copy_demo, program, shared_folder, succeed, uncalibrated
from tests.reference.helpers import floats
from tests.signals import assert_like_speaker, assert_renders, assert_renders_folder

pytestmark = pytest.mark.external

ENGLISH = CORPUS / "gen" / "unseen_3.lab"
BANDS = 100, 500, 1000, 2000, 4000, 7000
FESTIVAL_VOICES = Path("/usr/share/festival/voices")


def export(model, out, *flags):
    succeed("export", "--model", model, "--format", "htsvoice", "--out", out, *flags)
    return out


def engine(voice, labels, folder):
    """Its parameters, phone ends in ticks, and samples."""
    files = [folder / f"engine.{name}" for name in ("mgc", "lf0", "lpf", "lab", "wav")]
    flags = [part for pair in zip(("-om", "-of", "-ol", "-od", "-ow"), files, strict=True) for part in pair]
    subprocess.run([program("hts_engine"), "-m", voice, *flags, labels], check=True)
    parameters = {file.suffix[1:]: floats(file, 1).ravel() for file in files[:3] if file.stat().st_size}
    return parameters, read_labels(files[3]).times[:, 0, 1], soundfile.read(files[4])[0]


def ours(voice, labels, folder, *flags):
    succeed("generate", "--model", voice, "--labels", labels, "--out", folder / "gen", "--wav", folder / "wav", *flags)
    parameters = {name: own.ravel() for name, own in ParameterFolder.open(folder / "gen").read(labels.stem).items()}
    ends = read_labels(folder / "gen" / "lab" / labels.name).times[:, -1, 1]
    return parameters, ends, soundfile.read(folder / "wav" / f"{labels.stem}.wav")[0]


def assert_same_speech(found, expected):
    assert found[0].keys() == expected[0].keys()
    assert np.array_equal(found[1], expected[1])
    assert all(abs(values - expected[0][name]).max() < 1e-4 for name, values in found[0].items())
    assert len(found[2]) == len(expected[2])


def decibels_apart(first, second):
    return abs(20 * np.log10(first.std() / second.std()))


@pytest.mark.parametrize("flags", [(), ("--low-pass", 6000)])
def test_hts_engine_generates_our_parameters(twenty, tmp_path, flags):
    plain = uncalibrated(twenty / "voice", tmp_path / "plain")
    voice = export(plain, tmp_path / "a.htsvoice", "--no-gv", *flags)
    found, expected = (
        ours(voice if flags else plain, ENGLISH, tmp_path, "--no-gv", "--postfilter", 0),
        engine(voice, ENGLISH, tmp_path),
    )
    assert_same_speech(found, expected)
    assert decibels_apart(found[2], expected[2]) < 1
    assert_renders_folder(tmp_path / "wav" / f"{ENGLISH.stem}.wav", tmp_path / "gen")
    generated = ParameterFolder.open(tmp_path / "gen")
    assert_renders(FULL_SCALE * expected[2], generated.read(ENGLISH.stem), generated.spec)


def test_hts_engine_plays_monophones(twenty, tmp_path):
    mono = next((twenty / "voice" / "stages").glob("monophones*.ctxtts"))
    labels = twenty / "labels" / "demo_001.lab"
    expected = engine(export(mono, tmp_path / "a.htsvoice", "--no-gv"), labels, tmp_path)
    assert_same_speech(ours(mono, labels, tmp_path, "--no-gv"), expected)


def test_hts_engine_uses_our_gv(twenty, tmp_path):
    voice = uncalibrated(twenty / "voice", tmp_path / "plain")
    theirs = engine(export(voice, tmp_path / "a.htsvoice"), ENGLISH, tmp_path)[0]["mgc"].reshape(-1, 25)
    with_gv, without = (ours(voice, ENGLISH, tmp_path, flag)[0]["mgc"].reshape(-1, 25) for flag in ("--gv", "--no-gv"))
    assert abs(theirs - with_gv).mean() < 0.2 * abs(theirs - without).mean()


def band_decibels(samples):
    hertz, power = welch(samples, 16_000, nperseg=512)
    return 10 * np.log10([power[(low <= hertz) & (hertz < high)].sum() for low, high in pairwise(BANDS)])


def test_hts_engine_plays_a_default_voice_much_as_we_do(twenty, tmp_path):
    voice = export(twenty / "voice", tmp_path / "a.htsvoice")
    theirs, expected = engine(voice, ENGLISH, tmp_path), ours(twenty / "voice", ENGLISH, tmp_path)
    assert np.array_equal(theirs[1], expected[1])
    assert abs(theirs[2].mean()) < 0.05 * theirs[2].std() and abs(theirs[2]).max() < 0.99
    assert decibels_apart(theirs[2], expected[2]) < 2
    assert abs(band_decibels(theirs[2]) - band_decibels(expected[2])).max() < 3


def test_hts_engine_plays_noise_above_the_voiced_band(twenty, tmp_path):
    """Two exports that differ only in their filter have the same pulses, and so are alike only where those are."""
    band = load_model(twenty / "voice").calibration.voiced_band_hz
    parameters, _, mixed = engine(export(twenty / "voice", tmp_path / "a.htsvoice"), ENGLISH, tmp_path)
    pulses = engine(export(twenty / "voice", tmp_path / "b.htsvoice", "--low-pass", 7999), ENGLISH, tmp_path)[2]
    voiced = np.flatnonzero(minimum_filter1d(parameters["lf0"], 13, mode="constant") > 0)
    frames = 80 * voiced[:, None] + np.arange(-128, 128)
    first, second = (np.fft.rfft(samples[frames] * np.blackman(256)) for samples in (mixed, pulses))
    hertz, alike = np.fft.rfftfreq(256, 1 / 16_000), np.cos(np.angle(first * second.conj())).mean(axis=0)
    assert np.median(alike[hertz < band - 800]) > 0.9 and abs(np.median(alike[hertz > band + 800])) < 0.2


@pytest.mark.slow
def test_a_small_voice_does_not_clip_in_hts_engine(tmp_path):
    succeed(*build_arguments(copy_demo(tmp_path, 5), tmp_path / "voice"))
    voice = export(tmp_path / "voice", tmp_path / "a.htsvoice")
    for labels in sorted((CORPUS / "gen").glob("*.lab")):
        samples = engine(voice, labels, tmp_path)[2]
        assert 0.05 < abs(samples).max() < 0.99 and abs(samples.mean()) < 0.05 * samples.std()


@pytest.mark.slow
def test_festival_speaks_text_with_our_voice(festival, twenty, tmp_path):
    if not (FESTIVAL_VOICES / "us" / "cmu_us_slt_arctic_hts").is_dir():
        pytest.skip("needs festvox-us-slt-hts")
    export(twenty / "voice", tmp_path / "ours.htsvoice")
    (tmp_path / "say.scm").write_text(
        """(voice_cmu_us_slt_arctic_hts)
        (set! hts_engine_params '(("-m" "ours.htsvoice")))
        (utt.save.wave (SynthText "The little boat sailed home under a golden sky.") "said.wav" 'riff)"""
    )
    subprocess.run([festival, "--batch", "say.scm"], cwd=tmp_path, check=True)
    samples, rate = soundfile.read(tmp_path / "said.wav")
    expected = ours(twenty / "voice", CORPUS / "gen" / "unseen_2.lab", tmp_path)[2]
    assert rate == 16000  # Festival's own voice is at 32 kHz.
    assert len(samples) == pytest.approx(len(expected), rel=0.15)
    assert decibels_apart(samples, expected) < 4
    assert_like_speaker(FULL_SCALE * samples, sorted((twenty / "wav").iterdir())[:5])


def foreign_voice(name):
    """The voice, and labels in its format."""
    if name in ("us", "catalan"):
        voice = next((FESTIVAL_VOICES / name).rglob("*.htsvoice"), None)
        return voice or pytest.skip(f"needs Debian's {name} HTS voice for Festival"), ENGLISH
    if name == "golden":
        return shared_folder("hts") / "voice" / "golden.htsvoice", ENGLISH
    folder = shared_folder("formats")
    japanese = folder / "labels" / "ja_phrase01.lab"
    return folder / "htsvoice" / f"{name}.htsvoice", japanese if "jp" in name else ENGLISH


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *(
            pytest.param(name, marks=pytest.mark.shared)
            for name in ("golden", "cmu_us_arctic_slt", "nitech_jp_atr503_m001")
        ),
        "us",
        "catalan",
    ],
)
def test_other_peoples_voices(tmp_path, name):
    voice, labels = foreign_voice(name)
    # hts_engine has no flag that turns GV off, so the header does.
    head, marker, data = voice.read_bytes().partition(b"[DATA]")
    for stream in (b"MCP", b"LF0"):
        head = head.replace(b"USE_GV[%s]:1" % stream, b"USE_GV[%s]:0" % stream)
    (tmp_path / "flat.htsvoice").write_bytes(head + marker + data)
    found, expected = (
        ours(voice, labels, tmp_path, "--no-gv", "--postfilter", 0),
        engine(tmp_path / "flat.htsvoice", labels, tmp_path),
    )
    assert_same_speech(found, expected)
    assert decibels_apart(found[2], expected[2]) < 2

    original = engine(voice, labels, tmp_path)
    assert decibels_apart(ours(voice, labels, tmp_path)[2], original[2]) < 4
    copy = export(voice, tmp_path / "copy.htsvoice")
    assert np.array_equal(engine(copy, labels, tmp_path)[2], original[2])
    assert export(copy, tmp_path / "again.htsvoice").read_bytes() == copy.read_bytes()
