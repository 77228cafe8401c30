"""Shared decision trees, for average voices: every leaf has data from every speaker.

Yamagishi, Tamura, Masuko, Tokuda and Kobayashi, "A context clustering technique for average voice models", 2003.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.methods.base import Method, Predictor, Samples, StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.voicing import SeparateVoicing

log = logging.getLogger(__name__)

PAPER_FACTOR = 0.4
_STUNTING_FRACTION = 0.25


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    """Grow shared decision trees for each stream (section 3 of the paper).

    Every speaker must have data on both sides of a split. An MDL factor that is not set takes the paper's value.
    """
    settings = task.config.clustering
    factors: dict[str, float | None] = {
        name: PAPER_FACTOR if factor is None else factor for name, factor in settings.mdl_factor.items()
    }
    task_with_factors = replace(task, config=replace(task.config, clustering=replace(settings, mdl_factor=factors)))
    return hard.fit(task_with_factors, with_speakers(task, streams))


def with_speakers(task: Task, streams: Sequence[StreamStatistics]) -> list[StreamStatistics]:
    """Return the statistics with the speakers who are to share every split, and warn if they cannot well do so."""
    if any(stream_data.speakers is None for stream_data in streams):
        _warn_of_scarce_speakers(task)
    return [replace(stream_data, speakers=task.samples.speakers) for stream_data in streams]


def _warn_of_scarce_speakers(task: Task) -> None:
    """Warn if there is only one speaker, or one with so little data that it limits the size of the trees."""
    names, speakers = task.samples.speaker_names, task.samples.speakers
    if speakers is None or len(names) < 2:
        log.warning("there is one speaker, so shared trees are plain ones. If there are more, pass --speakers.")
        return
    phones = np.bincount(speakers, minlength=len(names))
    for number, name in enumerate(names):
        if phones[number] < _STUNTING_FRACTION * (usual := np.median(np.delete(phones, number))):
            log.warning(
                "the speaker %s has only %d phones, where the others have about %d, and stunts the trees: every leaf "
                "needs data from everyone. Record more, leave them out with --list and `adapt` to them later, or use "
                "--method hard --sat.",
                name,
                phones[number],
                usual,
            )


def speakers_of_leaves(
    predictors: Mapping[str, Predictor], contexts: Contexts, samples: Samples
) -> dict[str, np.ndarray]:
    """Return, for each stream that has hard trees, the number of speakers with data in each leaf [leaves]."""
    assert samples.speakers is not None
    found, count = {}, len(samples.speaker_names)
    for name, predictor in predictors.items():
        if isinstance(trees := predictor.values if isinstance(predictor, SeparateVoicing) else predictor, HardTrees):
            pairs = np.unique(trees.table(contexts).rows[samples.contexts] * count + samples.speakers[:, None])
            found[name] = np.bincount(pairs // count, minlength=len(trees.gaussians)).astype(np.int32)
    return found


METHOD = Method(fit, can_share=True)
