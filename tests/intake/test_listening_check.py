"""`check` finds faults that are planted in the demo corpus, and none in the corpus as it is."""

import re
import shutil

import numpy as np
import pytest

from ctxtts.formats.io.audio import audio_files, read_audio, resample, write_wav
from ctxtts.intake.checking import check
from ctxtts.intake.held_out_fit import two_clusters
from ctxtts.intake.preparation import Sources
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from tests.conftest import copy_demo, refusal, succeed
from tests.intake import faults


def babble(samples, rng):
    return faults.babble(samples, rng, [read_audio(CORPUS / f"wav/demo_10{n}.opus", faults.RATE) for n in range(6)])


def stranger(samples, rng):
    """A larger speaker, whose formants and pitch are a fifth lower."""
    return resample(samples, 16_000, 20_000)


PLANTED = {
    "demo_001": (faults.white, "noise"),
    "demo_002": (faults.pink, "noise"),
    "demo_003": (babble, "noise"),
    "demo_004": (faults.reverberant, "reverberation"),
    "demo_005": (faults.low, "level"),
    "demo_006": (faults.clipped, "clipping"),
    "demo_007": (faults.telephone, "bandwidth"),
    "demo_008": (stranger, "speaker"),
    "demo_009": (lambda samples, rng: 0 * samples, "silence"),
}


def spoil(folder, change):
    rng = np.random.default_rng(0)
    for name, file in audio_files(folder / "wav").items():
        samples = change(name, read_audio(file, faults.RATE), rng)
        file.unlink()
        write_wav(file.with_suffix(".wav"), samples, faults.RATE)


def with_faults(folder, seconds=0):
    def change(name, samples, rng):
        samples = PLANTED[name][0](samples, rng) if name in PLANTED else samples
        return faults.padded(samples, rng, seconds, 0)

    spoil(copy_demo(folder, 24), change)
    shutil.copy(CORPUS / "labels/demo_111.lab", folder / "labels/demo_011.lab")
    return folder


def found_in(folder, work):
    report = check(Sources(folder / "wav", folder / "labels"), work, Config(), Workers(1))
    assert not report.problems
    return {(finding.id, finding.kind) for finding in report.findings}


@pytest.mark.parametrize("seconds", [0, 0.5])
@pytest.mark.slow
def test_every_fault_is_found_and_none_hides_another(tmp_path, seconds):
    expected = {(name, kind) for name, (_, kind) in PLANTED.items()} | {("demo_011", "text")}
    assert found_in(with_faults(tmp_path, seconds), tmp_path / "work") == expected


@pytest.mark.slow
def test_recordings_and_texts_are_listed_apart_with_advice(tmp_path):
    result = succeed("check", "--wav", with_faults(tmp_path) / "wav", "--labels", tmp_path / "labels", "--jobs", 1)
    redo, texts = result.stdout.split("most suspect")
    assert "recordings to redo, worst first (9 of 9):\n  demo_009 holds only silence" in redo
    assert "noise: Record again nearer the microphone" in redo
    ranked = re.findall(r"(?m)^ +-?[0-9.]+  (\S+)$", texts)
    assert ranked[0] == "demo_011" and "demo_001" not in ranked
    assert "skipped demo_009: the recording holds only silence" in result.stderr


@pytest.mark.slow
def test_a_corpus_that_is_all_noisy_is_told_so_and_its_texts_are_still_judged(tmp_path):
    spoil(copy_demo(tmp_path, 20), lambda name, samples, rng: faults.white(samples, rng))
    shutil.copy(CORPUS / "labels/demo_111.lab", tmp_path / "labels/demo_011.lab")
    expected = {(name, "noise") for name in audio_files(tmp_path / "wav")} | {("demo_011", "text")}
    assert found_in(tmp_path, tmp_path / "work") == expected


def test_a_corpus_that_is_all_silence_is_refused(tmp_path):
    spoil(copy_demo(tmp_path, 3), lambda name, samples, rng: rng.normal(0, 30, len(samples)))
    message = refusal("check", "--wav", tmp_path / "wav", "--labels", tmp_path / "labels", "--jobs", 1)
    assert "no recording holds speech" in message


@pytest.mark.long
def test_the_demo_corpus_has_no_findings(tmp_path):
    assert not found_in(CORPUS, tmp_path)


@pytest.mark.slow
def test_texts_that_slipped_by_a_line_do_not_hide_each_other(tmp_path):
    copy_demo(tmp_path, 24)
    slipped = {f"demo_{number:03}": f"demo_{number - 1:03}" for number in range(15, 25)}
    for name, other in slipped.items():
        shutil.copy(CORPUS / f"labels/{other}.lab", tmp_path / f"labels/{name}.lab")
    labels = "--labels", tmp_path / "labels", "--ignore-times"
    warnings = succeed("check", "--wav", tmp_path / "wav", *labels, "--jobs", 1).stderr
    named = set(re.search("worst first: (.*)", warnings)[1].split(", "))
    assert named <= slipped.keys() and len(named) >= 8
    assert f"alignment is doubtful: {len(named)} of" in warnings


@pytest.mark.slow
def test_a_stranger_who_made_half_of_the_recordings_is_noticed(tmp_path):
    spoil(copy_demo(tmp_path, 24), lambda name, samples, rng: stranger(samples, rng) if name > "demo_013" else samples)
    labels = "--labels", tmp_path / "labels", "--ignore-times"
    warnings = succeed("check", "--wav", tmp_path / "wav", *labels, "--jobs", 1).stderr
    fewer, more = re.search(r"two speakers .* 46% are like (.*), and the rest like (.*?)\.", warnings).groups()
    assert min(fewer.split(", ")) > "demo_013" >= max(more.split(", "))


def test_points_form_two_clusters_only_if_they_lie_apart():
    for seed in range(50):
        rng, second = np.random.default_rng(seed), np.arange(30) < 3 + seed % 12
        points = rng.normal(size=(30, 24)) * 0.2
        assert two_clusters(10 * points) is None
        assert len(set(two_clusters(points + 0.5 * second[:, None]) == second)) == 1
