"""`clustering.shared` with soft trees and HMEM, checked on each speaker's raw frames."""

from dataclasses import replace

import numpy as np
import pytest

from ctxtts.errors import CtxttsError
from ctxtts.training.clustering import check_plan, fit_streams
from tests.methods.problems import NUMERIC
from tests.methods.shared.test_shared import FLOOR, LEAST, SHAPES, with_speakers

VARIANTS = {
    "soft": ("soft", {"variance_mdl_factor": 1e6, "offsets": False}),
    "exact": ("soft", {"variance_mdl_factor": 1e6, "offsets": False, "search": "exact", "merged_searches": 1}),
    "hmem": ("hmem", {"offsets": False}),
    "trees": ("hmem", {"regions": "trees", "size": 2.0}),
    "list": ("hmem", {"regions": "list"}),
}


def fitted(variant, problem, speakers, shared=True, most=60):
    method, own = VARIANTS[variant]
    clustering = {"min_occupancy": LEAST, "mdl_factor": 0.1, "shared": shared}
    task = problem.task(NUMERIC, clustering=clustering, **{method: own | {"max_splits": most}})
    task = replace(task, samples=replace(task.samples, speakers=speakers, speaker_names=("a", "b", "c")))
    data = problem.stream_data(FLOOR)
    (predictor,) = fit_streams(task, {data.stream.name: method}, [data]).values()
    return predictor


def sides(predictor, contexts):
    """The memberships [contexts] of both sides of every split."""
    if predictor.kind == "separate-voicing":
        voicing = sides(predictor.voicing, contexts) if hasattr(predictor.voicing, "splits") else []
        return sides(predictor.values, contexts) + voicing
    answers = list(contexts.answers(getattr(predictor, "hard", None) or predictor.questions).astype(float))
    if predictor.kind == "soft":
        answers[len(predictor.hard) :] = [own.shape(own.factor.scaled(contexts)) for own in predictor.soft]
    nodes = [np.ones(len(contexts))]
    for node, question in (predictor.states[0].first if predictor.kind == "hmem" else predictor.splits[0]).nodes:
        nodes += [nodes[node] * (1 - answers[question]), nodes[node] * answers[question]]
    return nodes[1:]


@pytest.mark.parametrize(("width", "parts"), SHAPES)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_every_side_of_every_split_has_every_speaker(variant, width, parts):
    problem, speakers = with_speakers(0, width, parts)

    def least_frames(shared):
        found = sides(fitted(variant, problem, speakers, shared), problem.contexts)
        assert len(found) >= 4
        return min(np.bincount(speakers[problem.owners], side[problem.frame_contexts]).min() for side in found)

    assert least_frames(shared=True) >= LEAST - 1e-6 > least_frames(shared=False)


def test_the_speakers_levels_do_not_change_the_soft_splits():
    problem, speakers = with_speakers(1, 2, 1)
    moved = replace(problem, frames=problem.frames - 9.0 * speakers[problem.owners, None])
    for shared in (True, False):  # Rounding breaks the ties among later splits.
        one, other = (sides(fitted("exact", own, speakers, shared, 8), own.contexts) for own in (problem, moved))
        assert np.allclose(*(np.sort(np.sum(own, axis=1)) for own in (one, other))) == shared


@pytest.mark.parametrize("method", ["fujisaki", "neural"])
def test_a_method_that_cannot_share_is_refused_by_name(method):
    task = with_speakers(0, 2, 1)[0].task(clustering={"shared": True})
    with pytest.raises(CtxttsError, match=f"the method {method} cannot be combined with shared clustering"):
        check_plan({"mgc": "hard", "lf0": method}, task.questions, task.contexts, task.config)
