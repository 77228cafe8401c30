"""Synthetic contours from known commands, on real Japanese label timings."""

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import phone_of, phone_patterns
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.native.config import with_settings
from ctxtts.methods.base import Samples, Task
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.cleaning import clean_contour
from ctxtts.methods.fujisaki.estimation.deconvolution import estimate_commands
from ctxtts.methods.fujisaki.estimation.polishing import ContourFit, refine_commands
from ctxtts.methods.fujisaki.timing import Anchors
from ctxtts.methods.fujisaki.timing_rules import scheme_for
from ctxtts.methods.fujisaki.training import trainers
from ctxtts.methods.fujisaki.training.fitting import TrainingData
from ctxtts.methods.fujisaki.training.likelihood import Contours
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, FujisakiSettings
from ctxtts.streams import UNVOICED
from tests.conftest import shared_folder

STEP = 0.005
VOICELESS = {"sil", "pau", "cl", "k", "ky", "s", "sh", "t", "ts", "ch", "h", "hy", "f", "p", "py", "I", "U"}
FIRST_GROUP, TYPE_ONE, FIRST_PHRASE = ("*/I:*@1+*",), ("*/F:?_1#*", "*/F:??_1#*"), ("*/F:*@1_*|*/G:*",)
LEADS = np.array([[0.25, 0.25], [0.07, 0.03]])


class Planted:
    def __init__(self, count):
        folder = shared_folder("speech/ja")
        self.labels = [read_labels(file) for file in sorted((folder / "full").iterdir())[:count]]
        self.contexts = Contexts(name for own in self.labels for name in own.names)
        self.questions, self.scheme = read_questions(folder / "questions.hed"), scheme_for(self.contexts, None)
        self.frames = [np.diff(own.frames(STEP * 1e7)[:, 0])[:, 0] for own in self.labels]
        timed = [(self.contexts.numbers(own.names), STEP * n) for own, n in zip(self.labels, self.frames, strict=True)]
        self.anchors = Anchors.of(self.scheme.marks(self.contexts, phone_patterns(("sil", "pau"))), timed)
        self.is_accent = self.anchors.rules == 1
        first_group, type_one, first_phrase = (
            self.contexts.matching(own)[self.anchors.contexts] for own in (FIRST_GROUP, TYPE_ONE, FIRST_PHRASE)
        )
        accents = np.where(type_one, 0.5, np.where(first_phrase, 0.35, 0.2))
        self.amplitudes = np.where(self.is_accent, accents, np.where(first_group, 0.5, 0.25))
        self.times = self.anchors.command_times(self.is_accent, LEADS[self.anchors.rules])

    def commands(self, number, base=4.6, alpha=2.5, beta=24.0):
        own = self.anchors.utterances == number
        return Commands(base, alpha, beta, self.is_accent[own], self.times[own], self.amplitudes[own])

    def contour(self, number, commands, noise):
        voiced = np.repeat([phone_of(name) not in VOICELESS for name in self.labels[number].names], self.frames[number])
        values = commands.contour(len(voiced), STEP) + np.random.default_rng(number).normal(0, noise, len(voiced))
        return np.where(voiced, values, UNVOICED)

    def fitted(self, contours, speakers, trainer="unified"):
        config = with_settings(Config(), {"fujisaki": {"trainer": trainer, "noise": "auto"}})
        task = Task(self.contexts, Samples(np.zeros(0, int), np.zeros(0, int)), self.questions, config, Workers())
        answers = self.contexts.answers(task.asked)[:, self.anchors.contexts].T
        data = TrainingData(self.scheme, Contours.of(contours, STEP), self.anchors, speakers, answers)
        found = trainers.fit(task, data, [str(own) for own in np.unique(speakers)])
        return found, found.amplitudes(self.contexts)[self.anchors.rules, self.anchors.contexts]


@pytest.fixture(scope="module")
def planted():
    return Planted(120)


def test_japanese_accents_are_high_from_the_second_mora_to_the_nucleus(planted):
    # mi-zu-o (flat), ma-re-e-shi-a-ka-ra (type 2), ka-wa-na-ku-te-wa (3), na-ra-na-i-no-de-su (2).
    own, phones = planted.anchors.take(planted.anchors.utterances == 0), list(map(phone_of, planted.labels[0].names))
    runs = ["".join(phones[first:end]) for first, end in own.phones]
    assert runs[1:] == ["zuo", "re", "wana", "ra"] and runs[0] == "".join(phones[1:-1])
    type_one = planted.contexts.matching(TYPE_ONE)[planted.anchors.contexts] & planted.is_accent
    assert type_one.any() and all("/A:0+1+" in planted.contexts.names[n] for n in planted.anchors.contexts[type_one])


@pytest.mark.slow
def test_the_unified_trainer_recovers_trees_amplitudes_and_each_speakers_constants(planted):
    speakers, constants = np.arange(120) % 2, [(4.6, 2.5, 24.0), (5.2, 3.5, 17.0)]
    contours = [planted.contour(n, planted.commands(n, *constants[own]), 0.03) for n, own in enumerate(speakers)]
    found, amplitudes = planted.fitted(contours, speakers)
    np.testing.assert_allclose(amplitudes, planted.amplitudes, rtol=0.05)
    assert [len(tree) for tree in found.trees] == [2, 3]
    assert len(set(zip(amplitudes.round(9), planted.amplitudes, planted.is_accent, strict=True))) == 5
    for own, (base, *rates) in zip(found.speakers.values(), constants, strict=True):
        np.testing.assert_allclose(
            [np.exp(own.base), *own.rates, own.noise[2]], [np.exp(base), *rates, 0.03], rtol=0.05
        )
        np.testing.assert_allclose(own.leads.ravel()[[0, 2, 3]], LEADS.ravel()[[0, 2, 3]], atol=0.01)


@pytest.mark.slow
def test_the_two_stage_trainer_comes_near_the_planted_amplitudes(planted):
    contours = [planted.contour(number, planted.commands(number), 0.02) for number in range(120)]
    amplitudes = planted.fitted(contours, np.zeros(120, int), "two-stage")[1]
    assert np.mean(np.abs(amplitudes / planted.amplitudes - 1) < 0.15) > 0.9


@pytest.mark.slow
@pytest.mark.long
def test_with_no_labels_nine_in_ten_clear_commands_are_found(planted):
    """Clear: apart from any other of its kind, by 0.1 s for an accent command and 1 s for a phrase command."""
    hits, spare, total = {True: [], False: []}, 0, 0
    for number in range(14):
        true = planted.commands(number, 4.6, 3.0, 20.0)
        contour = planted.contour(number, true, 0.01)
        found = estimate_commands(contour, STEP, 3.0, 20.0, FujisakiSettings().command_cost)
        spare, total = spare + len(found) - len(true), total + len(true)
        for accent, times in zip(true.is_accent.tolist(), true.times, strict=True):
            others = true.times[(true.is_accent == accent) & (true.times[:, 0] != times[0])]
            if (np.abs(others[:, ::-1] - times) >= (0.1 if accent else 1.0)).all():
                misses = np.abs(found.times[found.is_accent == accent] - times).max(axis=1)
                hits[accent].append((misses < (0.05 if accent else 0.15)).any())
    assert len(hits[True]) > 30 and np.mean(hits[True]) >= 0.9 and np.mean(hits[False]) >= 0.9
    assert spare < 0.1 * total


def test_commands_that_start_from_the_labels_move_to_the_contour_and_never_overlap(planted):
    true, random = planted.commands(5), np.random.default_rng(0)
    target = ContourFit(planted.contour(5, true, 0.0), STEP, true.alpha, true.beta)
    start = Commands(
        *list(vars(true).values())[:4], true.times + 0.04, true.amplitudes * random.uniform(0.5, 1.5, len(true))
    )
    found = refine_commands(target, start, true.is_accent.astype(int), block=4)
    assert target.error(found) < 0.1 * target.error(start)
    assert (np.diff(found.times[found.is_accent].ravel()) >= -1e-12).all()


def test_halved_and_wild_frames_are_taken_out_and_no_others():
    contour = 5.3 + 0.1 * np.sin(np.arange(600) / 30)
    damaged = contour - np.log(2) * np.isin(np.arange(600), range(200, 240)) + 0.3 * np.isin(np.arange(600), [400, 401])
    kept = clean_contour(damaged, STEP) > 0
    assert not kept[damaged != contour].any() and kept.sum() > 540
