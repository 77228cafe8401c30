"""What extraction does to recordings that are not clean, and that it does nothing to those that are."""

import logging

import numpy as np
import pytest
import soundfile

from ctxtts.analysis.conditioning import condition
from ctxtts.corpus.extraction import extract
from ctxtts.corpus.f0_ranges import f0_ranges
from ctxtts.corpus.recording_facts import keep_spoken, quality_of
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.audio import audio_files, read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import AnalysisSettings
from tests.intake.faults import RATE, filtered, low, padded

TAKES = {name: read_audio(file, RATE) for name, file in list(audio_files(CORPUS / "wav").items())[:8]}
SPEECH = TAKES["demo_001"]
FIXED = AnalysisSettings(f0_range=(110, 400))


def save(folder, takes):
    folder.mkdir(exist_ok=True)
    for name, samples in takes.items():
        soundfile.write(folder / f"{name}.wav", samples / 32768, RATE, "FLOAT")
    return folder


def extracted(folder, takes=None, settings=FIXED):
    return extract(survey(save(folder, takes or {}), None, settings), folder / "feat", settings, Workers(1))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("ctxtts"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("ctxtts"), "propagate", False)
    caplog.set_level(logging.INFO, "ctxtts")
    return caplog


def test_clean_recordings_are_not_touched(tmp_path):
    assert all(condition(samples, RATE).samples is samples for samples in TAKES.values())
    on = extracted(tmp_path / "on", TAKES)
    off = extracted(tmp_path / "off", TAKES, AnalysisSettings(f0_range=(110, 400), repair_audio=False))
    assert all(on.checksum(name) == off.checksum(name) for name in TAKES)


def test_a_dc_offset_leaves_no_trace_unless_repairs_are_off(tmp_path):
    folder = extracted(tmp_path, {"a": SPEECH, "b": SPEECH + 0.3 * 32768})
    assert folder.utterances["b"]["repairs"] == ["dc"]
    assert np.abs(folder.read("a")["mgc"] - folder.read("b")["mgc"]).mean() < 0.005
    folder = extracted(tmp_path, settings=AnalysisSettings(f0_range=(110, 400), repair_audio=False))
    assert np.abs(folder.read("a")["mgc"] - folder.read("b")["mgc"]).mean() > 0.05


def test_rumble_is_removed(rng):
    rumble = filtered(rng.normal(size=len(SPEECH)), lambda hz: (hz > 5) & (hz < 35))
    repaired = condition(SPEECH + rumble * SPEECH.std() / rumble.std(), RATE)
    assert repaired.repairs == ["rumble"]
    assert (repaired.samples - SPEECH).std() < 0.03 * SPEECH.std()


@pytest.mark.parametrize(("inside", "throughout"), [(0, 0), (5000, 0), (0, 5000)])
def test_digital_silence_becomes_the_same_faint_noise_every_time(tmp_path, rng, inside, throughout):
    samples = padded(SPEECH + inside, rng, 0.25, 0) + throughout
    folder = extracted(tmp_path, {"a": samples, "b": samples})
    assert folder.checksum("a") == folder.checksum("b")
    assert np.abs(folder.read("a")["mgc"][:45, 0]).max() < 1  # Zeros give -9.
    assert np.allclose(condition(samples, RATE).samples[4001:-4001], SPEECH[1:-1], atol=1)


def test_an_outlier_is_brought_to_its_speakers_level_and_only_once(tmp_path, rng, said):
    folder = extracted(tmp_path, TAKES | {"low": padded(low(SPEECH, rng), rng, 3, 5)})
    assert [name for name, entry in folder.utterances.items() if entry["gain"]] == ["low"]
    assert folder.read("low")["mgc"][:, 0].max() == pytest.approx(folder.read("demo_001")["mgc"][:, 0].max(), abs=0.4)
    assert "evened out the level in low" in said.text
    extracted(tmp_path)
    assert "0 extracted, 9 up to date" in said.text


def test_two_sessions_are_evened_out_but_two_speakers_are_not(tmp_path):
    takes = {name: samples / 3 ** (number % 2) for number, (name, samples) in enumerate(TAKES.items())}
    folder = extracted(tmp_path / "one", takes)
    assert np.ptp([quality_of(folder, name).level + folder.utterances[name]["gain"] for name in takes]) <= 4
    (tmp_path / "two").mkdir()
    for first, speaker in enumerate(("ann", "bea")):
        save(tmp_path / "two" / speaker, dict(list(takes.items())[first::2]))
    assert not any(entry["gain"] for entry in extracted(tmp_path / "two").utterances.values())


def test_a_dead_channel_is_named_once(tmp_path, said):
    extracted(tmp_path, dict.fromkeys("abc", np.c_[0 * SPEECH, SPEECH]))
    assert said.text.count("channel 1 is dead") == 1


@pytest.mark.parametrize(("seconds", "hum"), [(1, 300), (12, 300), (12, 0)])
@pytest.mark.slow
def test_the_level_and_the_f0_range_ignore_what_surrounds_the_speech(tmp_path, rng, seconds, hum):
    def f0_range(folder, takes):
        found = survey(save(folder, takes), None, AnalysisSettings())
        return f0_ranges(found.recordings, {}, found.spec, AnalysisSettings(), Workers(1))["demo_001"]

    around = hum * np.sin(2 * np.pi * 100 * np.arange(seconds * RATE) / RATE) + rng.normal(0, 33, seconds * RATE)
    takes = {name: np.r_[around, samples, around] for name, samples in TAKES.items()}
    assert f0_range(tmp_path / "long", takes) == pytest.approx(f0_range(tmp_path / "trimmed", TAKES), abs=15)
    level = condition(SPEECH, RATE).quality.level
    assert condition(takes["demo_001"], RATE).quality.level == pytest.approx(level, abs=0.5)


def test_recordings_without_speech_are_left_out_by_name_or_refused(tmp_path, rng):
    hiss = rng.normal(0, 1000, 3 * RATE)
    click = hiss / 30 + np.r_[np.zeros(RATE), 10 * hiss[:400], np.zeros(2 * RATE - 400)]
    empty = {"zeros": 0 * hiss, "hiss": hiss, "padded": padded(hiss, rng, 1, 0), "dc": 0 * hiss + 9000, "click": click}
    folder, tally = extracted(tmp_path, empty | {"a": SPEECH}), Tally(6)
    assert keep_spoken(folder, ["a", *empty], tally) == ["a"]
    assert list(tally.skipped) == list(empty)
    with pytest.raises(CtxttsError, match="no recording holds speech"):
        keep_spoken(folder, empty, Tally(5))
