"""Faults that people met with other toolchains, each with its thread. Other tests hold the rest, by subject."""

import os
import resource
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ctxtts.api import CtxttsError, Labels, ParameterFolder, load_model, read_labels, write_labels, write_model
from ctxtts.export import hts_files
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime import memory
from ctxtts.streams import Stream
from ctxtts.voice.htsvoice import write_htsvoice
from tests.conftest import build_arguments, contents, copy_demo, program, refusal, started, succeed

FRAME = 50_000
UNSEEN = CORPUS / "gen" / "unseen_1.lab"


@pytest.fixture(scope="module")
def timed(twenty, tmp_path_factory):
    data = "--model", twenty / "voice", "--features", twenty / "voice/features", "--labels", twenty / "labels"
    succeed("align", *data, "--level", "phone", "--out", folder := tmp_path_factory.mktemp("timed"))
    return folder


def retimed(timed, out, change, only="*"):
    """A copy of the labels, in which `change` moves the boundaries."""
    for file in shutil.copytree(timed, out).glob(f"{only}.lab"):
        labels = read_labels(file)
        edges = change(np.r_[0, labels.times[:, 0, 1]])
        write_labels(file, Labels(labels.names, np.c_[edges[:-1], edges[1:]][:, None]))
    return out


def monophones(twenty, labels, out):
    return "train", "--features", twenty / "voice/features", "--labels", labels, "--iterations", 0, "--out", out


@pytest.mark.slow
def test_a_shift_that_is_no_whole_number_of_samples_never_drifts(tmp_path):
    """github.com/k2kobayashi/sprocket/issues/129"""
    soundfile.write(tmp_path / "a.wav", 0.3 * np.sin(np.arange(1_047_375) * 0.05), 22050)
    succeed("extract", "--wav", tmp_path, "--f0-range", 100, 300, "--out", tmp_path / "feat")
    succeed("vocode", "--params", tmp_path / "feat", "--out", tmp_path / "copy")
    assert ParameterFolder.open(tmp_path / "feat").frame_count("a") == 9522
    assert soundfile.info(tmp_path / "copy" / "a.wav").frames == 9522 * 110

    succeed(*build_arguments(copy_demo(tmp_path / "c", 6), voice := tmp_path / "voice"), "--sample-rate", 22050)
    succeed("export", "--model", voice, "--format", "htsvoice", "--out", tmp_path / "a.htsvoice")
    assert b"FRAME_PERIOD:110\n" in (tmp_path / "a.htsvoice").read_bytes()
    succeed("generate", "--model", voice, "--labels", UNSEEN, "--out", tmp_path / "gen", "--wav", tmp_path / "said")
    end = read_labels(tmp_path / "gen" / "lab" / UNSEEN.name).times.max() / 1e7
    assert soundfile.info(tmp_path / "said" / "unseen_1.wav").duration == pytest.approx(end, abs=1e-6)


def test_world_refuses_telephone_speech_and_takes_it_resampled(tmp_path):
    """github.com/mmorise/World/issues/154"""
    soundfile.write(tmp_path / "a.wav", soundfile.read(CORPUS / "wav/demo_001.opus")[0][::2], 8000)
    extract = "extract", "--wav", tmp_path, "--vocoder", "world", "--out", tmp_path / "feat"
    assert "8000 Hz, outside 16 to 48 kHz" in refusal(*extract)
    succeed(*extract, "--sample-rate", 16000)
    assert ParameterFolder.open(tmp_path / "feat").read("a")["bap"].shape[1] == 1


def test_an_extraction_that_fails_midway_names_its_file_and_publishes_only_what_is_whole(tmp_path):
    """github.com/CSTR-Edinburgh/Ossian/issues/3"""
    samples = soundfile.read(CORPUS / "wav/demo_001.opus")[0]
    for name, own in (("a", samples), ("b", np.r_[samples, np.nan])):
        soundfile.write(tmp_path / f"{name}.wav", own, 16000, "FLOAT")
    extract = "extract", "--wav", tmp_path, "--f0-range", 100, 400, "--out", tmp_path / "feat"
    assert "b.wav: holds samples that are not numbers" in refusal(*extract)
    assert contents(tmp_path / "feat").keys() == {"features.json", "mgc/a.mgc", "lf0/a.lf0"}
    soundfile.write(tmp_path / "b.wav", samples, 16000)
    assert "1 extracted, 1 up to date" in succeed(*extract).stdout


def test_times_off_the_grid_are_counted_and_give_the_model_of_those_on_it(twenty, timed, tmp_path):
    """github.com/CSTR-Edinburgh/merlin/issues/89"""
    off = retimed(timed, tmp_path / "off", lambda edges: edges + 23456 * (np.arange(len(edges)) == 2))
    assert "20 label boundaries were rounded" in succeed(*monophones(twenty, off, tmp_path / "a")).stdout
    assert "rounded" not in succeed(*monophones(twenty, timed, tmp_path / "b")).stdout
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize("frames", [-3, -1, 3])
def test_a_few_frames_of_difference_at_the_end_are_absorbed_and_counted(twenty, timed, tmp_path, frames):
    """github.com/CSTR-Edinburgh/merlin/issues/390"""
    labels = retimed(timed, tmp_path / "l", lambda edges: np.r_[edges[:-1], edges[-1] + frames * FRAME], "demo_00[12]")
    output = succeed(*monophones(twenty, labels, tmp_path / "model")).stdout
    assert "2 labels end up to " in output
    assert f"up to {abs(frames)} frames from the end" in output
    assert "20 used" in output


@pytest.mark.parametrize(("phone", "ticks"), [(0, 0), (3, 10_000), (3, 3 * FRAME)])
def test_a_phone_with_too_few_frames_is_named_and_realigned(twenty, timed, tmp_path, phone, ticks):
    """github.com/CSTR-Edinburgh/merlin/issues/172 and 529"""

    def squeezed(edges):
        edges[phone + 1] = edges[phone] + ticks
        return edges

    labels = retimed(timed, tmp_path / "labels", squeezed, "demo_002")
    name = read_labels(labels / "demo_002.lab").names[phone].split("-")[1].split("+")[0]
    result = succeed(*monophones(twenty, labels, tmp_path / "model"))
    assert f"training realigns them: {labels / 'demo_002.lab'}, line {phone + 1} ({name})" in result.stderr
    assert "20 used" in result.stdout


def test_an_utterance_that_cannot_be_aligned_is_named_and_the_gv_goes_on_without_it(twenty, tmp_path):
    """github.com/marytts/marytts/issues/312, and github.com/CSTR-Edinburgh/merlin/issues/180"""
    labels = shutil.copytree(twenty / "labels", tmp_path / "labels")
    (labels / "demo_020.lab").write_text((labels / "demo_020.lab").read_text().split()[2])
    data = "--model", twenty / "voice", "--features", twenty / "voice/features", "--labels", labels
    assert "1 skipped (demo_020)" in succeed("train", *data, "--iterations", 1, "--out", tmp_path / "a").stdout
    (labels / "demo_020.lab").unlink()
    succeed("train", *data, "--iterations", 1, "--out", tmp_path / "b")
    first, second = (load_model(tmp_path / name).gv["mgc"].gaussians.mean for name in "ab")
    np.testing.assert_allclose(first, second)


def test_a_recording_cut_off_before_its_last_pause_is_still_aligned(twenty, timed, tmp_path):
    """github.com/CSTR-Edinburgh/merlin/issues/180"""
    whole = read_labels(timed / "demo_001.lab").frames(FRAME)[:, 0, 1]
    soundfile.write(tmp_path / "demo_001.wav", *soundfile.read(CORPUS / "wav/demo_001.opus", 80 * whole[-2]))
    succeed("extract", "--wav", tmp_path, "--out", tmp_path / "feat")
    data = "--model", twenty / "voice", "--features", tmp_path / "feat", "--labels", twenty / "labels/demo_001.lab"
    succeed("align", *data, "--level", "phone", "--out", tmp_path / "cut")
    cut = read_labels(tmp_path / "cut" / "demo_001.lab").frames(FRAME)[:, 0, 1]
    assert (cut[-1], np.median(abs(cut - whole))) == (whole[-2], 0)


def test_a_corpus_that_cannot_fit_in_memory_or_on_the_disk_is_refused_before_any_work(tmp_path, monkeypatch):
    """github.com/marytts/marytts/issues/871"""
    arguments, usage = build_arguments(copy_demo(tmp_path, 20), tmp_path / "voice"), shutil.disk_usage(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(resource, "getrlimit", lambda kind: (10**8 if kind == resource.RLIMIT_DATA else -1, -1))
        assert "0.2 GB of memory, but there is 0.1 GB" in refusal(*arguments)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10**6))  # The features are 1.3 MB.
    assert f"{tmp_path}: has 1 MB free" in refusal(*arguments)
    assert not (tmp_path / "voice").exists()


@pytest.mark.parametrize(
    ("line", "file"), [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")]
)
def test_the_memory_of_a_container_or_a_batch_job_counts(tmp_path, monkeypatch, caplog, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("400000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"5:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_PROCESS_CGROUPS", tmp_path / "cgroup")
    kilobyte_a_state = [Stream("mgc", 61)]

    def check(phones):
        memory.check_room(memory.clustering_need(phones, kilobyte_a_state, 5, 1), None)

    check(10_000)
    assert not caplog.text
    check(40_000)
    assert "there is only 0.4 GB" in caplog.text
    with pytest.raises(CtxttsError, match=r"but there is 0\.4 GB"):
        check(90_000)


@pytest.mark.parametrize("write", [write_model, write_htsvoice])
@pytest.mark.parametrize("value", [np.nan, -1.0, 0.0])
def test_a_bad_variance_is_named_by_stream_and_state_and_one_of_zero_still_speaks(twenty, tmp_path, write, value):
    """github.com/nnsvs/nnsvs/issues/94"""
    trees = (voice := load_model(twenty / "voice")).predictors["lf0"]
    trees.gaussians.variance[trees.first_rows[2] : trees.first_rows[3]] = value
    write(tmp_path / "voice", voice)
    speak = "generate", "--model", tmp_path / "voice", "--labels", UNSEEN, "--out", tmp_path / "gen"
    if value:
        assert all(own in refusal(*speak).lower() for own in ("lf0", "of state 4"))
    else:
        succeed(*speak)
        pitch = ParameterFolder.open(tmp_path / "gen").read("unseen_1")["lf0"]
        assert np.log(50) < pitch[pitch > 0].min() < pitch.max() < np.log(800)


@pytest.mark.slow
@pytest.mark.external
def test_a_locale_with_a_decimal_comma_changes_no_file(twenty, tmp_path):
    """github.com/RHVoice/RHVoice/issues/740"""
    if subprocess.run([program("localedef"), "-i", "pl_PL", "-f", "ISO-8859-2", tmp_path / "pl_PL"]).returncode:
        pytest.skip("needs the sources of locales")
    polish = os.environ | {"LOCPATH": str(tmp_path), "LC_ALL": "pl_PL"}
    assert subprocess.run(["locale", "decimal_point"], env=polish, capture_output=True).stdout == b",\n"
    for name, environment in (("plain", os.environ), ("polish", polish)):
        voice, out = tmp_path / name / "a.htsvoice", tmp_path / name
        for command in (
            ("export", "--model", twenty / "voice", "--format", "htsvoice", "--out", voice),
            ("generate", "--model", voice, "--labels", UNSEEN, "--out", out / "gen", "--wav", out / "wav"),
        ):
            process = started(*command, env=environment)
            assert (process.communicate()[1], process.returncode) == ("", 0)
    assert contents(tmp_path / "polish") == contents(tmp_path / "plain")
    assert b"ALPHA=0.42\n" in voice.read_bytes()


def test_a_voice_that_would_not_load_is_never_announced(twenty, tmp_path, monkeypatch):
    """github.com/celsius/hts-engine/issues/1"""
    voice = load_model(twenty / "voice")
    monkeypatch.setattr(hts_files, "as_hard_trees", lambda *_: replace(voice, states=4))
    assert "DURATION_PDF" in refusal(
        "export", "--model", twenty / "voice", "--format", "htsvoice", "--out", tmp_path / "a"
    )


@pytest.mark.slow
def test_the_six_stages_need_no_front_end_and_no_program(twenty, tmp_path, monkeypatch):
    """github.com/r9y9/pyopenjtalk/issues/99"""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(copy_demo(tmp_path, 6))
    for command in (
        "extract --wav wav --out feat",
        "train --features feat --labels labels --iterations 1 --out mono",
        "cluster --features feat --labels labels --model mono --out tied",
        "align --features feat --labels labels --model tied --out ali",
        "generate --model tied --labels ali --out gen",
        "vocode --params gen --out said",
    ):
        succeed(*command.split(), *["--questions", CORPUS / "questions.hed"] * command.startswith("cluster"))
    assert len(list((tmp_path / "said").iterdir())) == 6
