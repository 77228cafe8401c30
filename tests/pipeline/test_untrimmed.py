"""Recordings with waits around and inside their sentences give the voice that trimmed ones give."""

import csv
import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ctxtts.api import Synthesizer, load_model, read_all_labels, read_labels, write_labels
from ctxtts.context.questions import phone_of
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import build_arguments, copy_demo, demo_texts, succeed
from tests.takes import RATE, room, save, sentence, transcript

pytestmark = pytest.mark.slow

TEXTS = demo_texts(20)
HELD_OUT = list(demo_texts())[20:30]
WAIT = 1.0


def speech_times(file):
    """The start and end in seconds [phones, 2] of each phone that is no pause."""
    labels = read_labels(file)
    return labels.times[:, [0, -1], [0, 1]][[phone_of(name) != "pau" for name in labels.names]] / 1e7


def placed(found, wanted):
    """The fraction of the phones whose middle lies where the phone should."""
    middles, wanted = np.concatenate(found).mean(axis=1), np.concatenate(wanted)
    return np.mean((wanted[:, 0] <= middles) & (middles <= wanted[:, 1]))


def spoken_frames(voice):
    synthesizer = Synthesizer(load_model(voice))
    return sum(synthesizer.durations(lab).sum() for lab in read_all_labels(CORPUS / "labels", HELD_OUT).values())


def aligned(voice, features, labels, out):
    succeed("align", "--model", voice, "--features", features, "--labels", labels, "--level", "phone", "--out", out)
    return out


@pytest.fixture(scope="module")
def distortion(tmp_path_factory):
    """A function that gives a voice's MCD on held-out sentences. Each aligns them itself, so none is favoured."""
    folder = tmp_path_factory.mktemp("held-out")
    (folder / "ids").write_text("\n".join(HELD_OUT))
    succeed("extract", "--wav", CORPUS / "wav", "--list", folder / "ids", "--out", folder / "feat")

    @cache
    def measure(voice):
        labels = "--labels", aligned(voice, folder / "feat", CORPUS / "labels", tmp_path_factory.mktemp("aligned"))
        out = tmp_path_factory.mktemp("generated")
        succeed("generate", "--model", voice, *labels, "--durations", "labels", "--no-gv", "--out", out)
        scores = succeed("evaluate", "--reference", folder / "feat", "--generated", out, *labels, "--json")
        return json.loads(scores.stdout)["mcd_db"]["value"]

    return measure


def from_text(folder):
    text = "--text", transcript(folder / "text.csv", TEXTS), "--language", "en"
    result = succeed("build", "--wav", folder / "wav", *text, "--iterations", 2, "--out", folder / "voice")
    assert "alignment: good" in result.output
    return folder / "voice"


@pytest.fixture(scope="module")
def trimmed(festival, tmp_path_factory):
    return from_text(copy_demo(tmp_path_factory.mktemp("trimmed"), len(TEXTS)))


def middle_word(file):
    """The time at which a word near the middle begins, with no pause before it."""
    labels = read_labels(file)
    fields = [ENGLISH.parse(name) for name in labels.names]
    words = [own["Word_In_Phrase_Fw"] for own in fields]
    firsts = [at for at in range(1, len(words)) if words[at] != words[at - 1] and "x" not in words[at - 1 : at + 1]]
    return labels.times[firsts[len(firsts) // 2], 0, 0] / 1e7


@pytest.mark.parametrize("waits", ["noise", "zeros", "gaps"])
def test_waits_do_not_change_a_voice_from_text(trimmed, distortion, waits, tmp_path):
    wanted = []
    for seed, name in enumerate(TEXTS):
        labels, samples, silence = trimmed / f"labels-from-text/{name}.lab", sentence(name), room(WAIT, seed)
        at = middle_word(labels) if waits == "gaps" else 0
        before, after = np.split(samples, [round(at * RATE)])
        silence *= waits != "zeros"
        save(tmp_path / f"wav/{name}.wav", before, silence, after, [] if waits == "gaps" else silence)
        times = speech_times(labels)
        wanted.append(times + WAIT * (times[:, :1] >= at))
    voice = from_text(tmp_path)
    assert placed([speech_times(voice / f"labels-from-text/{name}.lab") for name in TEXTS], wanted) > 0.9
    assert distortion(voice) < distortion(trimmed) + 0.15
    assert spoken_frames(voice) == pytest.approx(spoken_frames(trimmed), rel=0.035)


@pytest.fixture(scope="module")
def padded(twenty, tmp_path_factory):
    """The recordings of `twenty` amid room noise, with untimed labels/, and in timed/ their alignment by `twenty`."""
    folder = tmp_path_factory.mktemp("padded")
    shutil.copytree(twenty / "labels", folder / "labels")
    aligned(twenty / "voice", twenty / "voice/features", twenty / "labels", folder / "timed")
    for seed, name in enumerate(TEXTS):
        save(folder / f"wav/{name}.wav", room(WAIT, seed), sentence(name), room(WAIT, seed + 100))
        labels = read_labels(folder / f"timed/{name}.lab")
        times = labels.times + round(WAIT * 1e7)
        times[0, 0, 0], times[-1, -1, 1] = 0, times[-1, -1, 1] + round(WAIT * 1e7)
        write_labels(folder / f"timed/{name}.lab", replace(labels, times=times))
    return folder


def speech_seconds(voice):
    """How long the voice takes over the held-out sentences, without their pauses, and its longest pause."""
    synthesizer, labels = Synthesizer(load_model(voice)), read_all_labels(CORPUS / "labels", HELD_OUT).values()
    seconds = np.concatenate([synthesizer.durations(lab).sum(axis=1) for lab in labels]) * 0.005
    is_pause = np.array([phone_of(name) == "pau" for lab in labels for name in lab.names])
    return seconds[~is_pause].sum(), seconds[is_pause].max()


def assert_keeps_pace(voice, twenty, tolerance):
    speech, longest_pause = speech_seconds(voice)
    assert speech == pytest.approx(speech_seconds(twenty / "voice")[0], rel=tolerance)
    assert longest_pause < 0.4


@pytest.mark.parametrize("labels", ["labels", "timed"])
def test_waits_do_not_change_a_voice_from_labels(twenty, padded, distortion, labels, tmp_path):
    succeed(*build_arguments(padded, voice := tmp_path / "voice"), "--labels", padded / labels)
    found = aligned(voice, voice / "features", padded / labels, tmp_path / "lab")
    files = [f"{name}.lab" for name in TEXTS]
    for file in files:
        ends = [read_labels(folder / file).times[[0, -1], 0, [0, 1]] for folder in (found, padded / "timed")]
        assert ends[0] == pytest.approx(ends[1], abs=1e5)
    assert placed(*([speech_times(folder / file) for file in files] for folder in (found, padded / "timed"))) > 0.9
    assert distortion(voice) < distortion(twenty / "voice") + 0.15
    assert_keeps_pace(voice, twenty, 0.05)


def first(count, folder):
    (folder / "ids").write_text("\n".join(demo_texts(count)))
    return "--list", folder / "ids"


def test_excitation_and_intonation_are_learnt_from_the_frames_that_were_kept(twenty, padded, tmp_path):
    flags = "--labels", padded / "timed", "--vocoder", "cd-dsm", "--method", "fujisaki", "--iterations", 1
    succeed(*build_arguments(padded, tmp_path / "voice"), *flags, *first(8, tmp_path))
    labels = read_labels(twenty / "labels/demo_001.lab")
    plain, model = Synthesizer(load_model(twenty / "voice")), load_model(tmp_path / "voice")
    assert model.intonation and model.excitation
    durations = plain.durations(labels)
    wanted, found = (own.parameters(labels, durations)["lf0"][:, 0] for own in (plain, Synthesizer(model)))
    both = (wanted > 0) & (found > 0)
    assert np.mean((wanted > 0) == (found > 0)) > 0.85
    assert np.median(abs(found - wanted)[both]) < 0.15 and np.corrcoef(found[both], wanted[both])[0, 1] > 0.3
    assert_keeps_pace(tmp_path / "voice", twenty, 0.1)


def test_adapting_to_padded_recordings_of_the_same_speaker_changes_little(twenty, padded, distortion, tmp_path):
    data = "--wav", padded / "wav", "--labels", padded / "labels", *first(8, tmp_path)
    succeed("adapt", "--model", twenty / "voice", *data, "--out", tmp_path / "adapted")
    assert distortion(tmp_path / "adapted") < distortion(twenty / "voice") + 0.15
    assert_keeps_pace(tmp_path / "adapted", twenty, 0.05)


def test_compare_scores_padded_recordings_as_it_does_trimmed_ones(twenty, padded, tmp_path):
    def score(corpus, labels):
        out = tmp_path / f"{corpus.name}-{labels}"
        data = "--wav", corpus / "wav", "--labels", corpus / labels, *first(4, tmp_path)
        succeed("compare", twenty / "voice", *data, "--no-audio", "--out", out)
        rows = csv.DictReader((out / "sentences.csv").read_text("utf-8-sig").splitlines())
        return np.mean([float(row["mcd_db"]) for row in rows])

    assert [score(padded, "labels"), score(padded, "timed")] == pytest.approx([score(twenty, "labels")] * 2, abs=0.15)
