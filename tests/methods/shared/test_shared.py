"""Shared trees against the paper's criterion, computed from each speaker's raw frames."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.methods.hard import method as hard
from ctxtts.methods.shared import method as shared
from tests.methods.hard.test_search import log_likelihood
from tests.methods.problems import HARD, Problem

FLOOR, LEAST = 0.05, 6
SHAPES = [(2, 1), (3, 3)]


def fitted(method, problem, speakers, factor):
    task = problem.task(clustering={"mdl_factor": factor, "min_occupancy": LEAST})
    names = tuple(f"speaker{number}" for number in range(speakers.max() + 1))
    task = replace(task, samples=replace(task.samples, speakers=speakers, speaker_names=names))
    return method.fit(task, [problem.stream_data(FLOOR)])[0], task


def with_speakers(seed, width, parts):
    """Three speakers at different levels. The first has no context of the third kind of A, which gives them away."""
    problem = Problem.random(seed, width, parts, samples=300)
    speakers = np.random.default_rng(seed).integers(0, 3, 300)
    speakers[(speakers == 0) & (problem.factors[:, 0] == 2)] = 1
    problem.frames += 4.0 * speakers[problem.owners, None]
    return problem, speakers


@pytest.mark.parametrize(("width", "parts"), SHAPES)
def test_one_speaker_at_a_factor_of_one_gets_the_hard_tree(width, parts, caplog):
    problem = Problem.random(0, width, parts, samples=300)
    ours, theirs = (fitted(method, problem, np.zeros(300, int), 1)[0] for method in (shared, hard))
    assert len(ours.gaussians) > 2
    assert ours.questions == theirs.questions
    assert all(np.array_equal(own, theirs.stored()[1][name]) for name, own in ours.stored()[1].items())
    assert "there is one speaker" in caplog.text


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("width", "parts"), SHAPES)
def test_every_split_shortens_the_description_most_and_no_leaf_could(seed, width, parts):
    problem, speakers = with_speakers(seed, width, parts)
    trees, _ = fitted(shared, problem, speakers, "auto")
    of_frames, answers = speakers[problem.owners], problem.contexts.answers(HARD)[:, problem.frame_contexts]
    half_parameters = width + (parts / 2 if parts > 1 else 0)
    penalty = 0.4 * half_parameters * np.log(np.bincount(of_frames)).sum()

    def length(members):
        own = [problem.frames[members & (of_frames == speaker)] for speaker in range(3)]
        enough = min(map(len, own)) >= LEAST
        return -sum(log_likelihood(frames, parts, np.full(width, FLOOR)) for frames in own) if enough else np.inf

    def check(node, members):
        changes = [length(members & yes) + length(members & ~yes) - length(members) + penalty for yes in answers]
        if node < 0:
            assert min(changes) > -1e-6
            assert trees.gaussians.mean[~node] == pytest.approx(np.nanmean(problem.frames[members], axis=0))
            assert trees.gaussians.variance[~node] == pytest.approx(np.nanvar(problem.frames[members], axis=0))
            return
        asked, no, yes = trees.trees[0].nodes[node]
        question = HARD.index(trees.questions[asked])
        assert changes[question] == pytest.approx(min(changes))
        assert changes[question] < 0
        check(no, members & ~answers[question])
        check(yes, members & answers[question])

    assert len(trees.gaussians) > 3
    check(0, np.ones(len(of_frames), bool))


def test_pooled_leaves_lack_speakers_and_shared_ones_never_do():
    problem, speakers = with_speakers(0, 2, 1)
    least = {}
    for method in (hard, shared):
        trees, task = fitted(method, problem, speakers, 0.4)
        leaves = trees.table(task.contexts).rows[task.samples.contexts, 0]
        counts = shared.speakers_of_leaves({"mgc": trees}, task.contexts, task.samples)["mgc"]
        assert counts.tolist() == [len(set(speakers[leaves == leaf])) for leaf in range(len(trees.gaussians))]
        least[method] = counts.min()
    assert least[hard] < least[shared] == 3


def test_a_speaker_with_little_data_is_named(caplog):
    problem, speakers = with_speakers(0, 2, 1)
    fitted(shared, problem, speakers, 0.4)
    assert not caplog.text
    speakers[:5] = 3
    fitted(shared, problem, speakers, 0.4)
    assert "speaker3 has only 5 phones" in caplog.text
    assert "--list" in caplog.text


def test_memory_does_not_grow_with_contexts_times_speakers():
    problem, peaks = Problem.random(0, 40, samples=1500, frames_each=2), []
    task, stream_data = problem.task(clustering={"mdl_factor": 1}), problem.stream_data()
    for count in (2, 2, 50):  # The first run loads the kernels.
        samples = replace(task.samples, speakers=np.arange(1500) % count, speaker_names=tuple(map(str, range(count))))
        tracemalloc.start()
        shared.fit(replace(task, samples=samples), [stream_data])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    dense = len(task.contexts) * 50 * stream_data.statistics.values[0, 0].nbytes
    assert peaks[2] - peaks[1] < dense / 5
