"""The command MU, which gives mixtures more components by splitting the heaviest."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import tying
from ctxtts.hts.options.config import whole
from ctxtts.hts.options.edit_script import Items

log = logging.getLogger(__name__)

MAX_COMPONENTS = 1024
_SPLIT_DEVIATIONS = 0.2
_COLLAPSED_DEVIATIONS = 4.0
_LAST_RESORT = 5000


class Growth(NamedTuple):
    """The size that MU asks for: a mixture of n components gets `factor` n + `added`."""

    factor: int
    added: int


def growth(text: str) -> Growth:
    """Parse MU's size: "4" for four components, "+1" for one more, or "*2" for twice as many."""
    count = whole(1, MAX_COMPONENTS)(text.removeprefix("*"))
    return Growth(count, 0) if text[0] == "*" else Growth(int(text[0] == "+"), count)


def _gconsts(pdfs: Mixtures) -> np.ndarray:
    """Return the log determinant of each covariance [rows, M], plus its size times log(2 pi)."""
    if pdfs.precision is None:
        return np.log(2 * np.pi * np.maximum(pdfs.variance, 1e-30, dtype=np.float64)).sum(axis=2)
    return -np.linalg.slogdet(pdfs.precision.astype(np.float64) / (2 * np.pi))[1]


def _collapsed_below(models: ModelSet) -> float:
    """Return the GCONST under which a Gaussian has collapsed onto a few frames, judged by all those of the set."""
    states, values = np.unique(models.model_states), []
    for stream, pool in enumerate(models.pools):
        pdfs = pool.mixtures.take(np.unique(models.state_rows[states, stream]))
        values.append(_gconsts(pdfs)[np.arange(pdfs.weight.shape[1]) < pdfs.counts[:, None]])
    return float(np.concatenate(values).mean() - _COLLAPSED_DEVIATIONS * np.concatenate(values).std())


def split_components(pdfs: Mixtures, targets: np.ndarray, collapsed_below: float) -> Mixtures:
    """Return the mixtures with `targets` [rows] live Gaussians each, or as they are if they have that many.

    The heaviest of those split least often is halved, and its means moved apart. The new half replaces a Gaussian of
    negligible weight, if there is one. A collapsed Gaussian is split only if there is no other.
    """
    counts = np.maximum(pdfs.counts, targets).astype(np.int32)
    pdfs = replace(pdfs.padded(int(counts.max())).take(np.arange(len(counts))), counts=counts)
    live, splits = pdfs.weight > NEGLIGIBLE_WEIGHT, _LAST_RESORT * (_gconsts(pdfs) < collapsed_below)
    live[~live.any(axis=1), 0] = True
    while len(rows := np.flatnonzero(live.sum(axis=1) < targets)):
        heaviest = rows, np.where(live[rows], pdfs.weight[rows] - splits[rows], -np.inf).argmax(axis=1)
        free = rows, live[rows].argmin(axis=1)
        pdfs.weight[heaviest] /= 2
        splits[heaviest] += 1
        for values in (pdfs.mean, pdfs.variance, pdfs.weight, pdfs.precision, splits, live):
            if values is not None:
                values[free] = values[heaviest]
        step = _SPLIT_DEVIATIONS * np.sqrt(np.maximum(pdfs.variance[heaviest], 0))
        pdfs.mean[heaviest] += step
        pdfs.mean[free] -= step
    return pdfs


def mix_up(editor: Editor, size: Growth, items: Items) -> None:
    """Give the mixtures in `items` more components (MU). In an MSD stream, the unvoiced one counts too."""
    if items.part != "mix":
        raise CtxttsError("its items must be mixtures, as in {*.state[2-6].stream[1].mix}.")
    # Aligners' scripts name more states than there are, which HTK allows.
    existing = tuple(state for state in items.states if state < FIRST_STATE + editor.models.model_states.shape[1])
    members, positions, streams = editor.select(replace(items, states=existing or items.states))
    lengths = editor.models.emitting_counts[editor.models.model_transitions[members]]
    if ((lengths > positions[0]) & (lengths <= positions[-1]) & ~np.isin(lengths - 1, positions)).any():
        raise CtxttsError("with models of differing sizes, its states must be one range, as in state[2-6].")
    members = members[lengths > positions[0]]  # The places past a short model's end hold its last state.
    if not len(members):
        return
    collapsed_below = _collapsed_below(editor.models)
    for stream in streams or [0]:
        models = tying.with_private_pdfs(editor.models, members, positions, stream)
        rows = np.unique(models.state_rows[models.model_states[members][:, positions], stream])
        pool, unvoiced = models.pools[stream], int(models.msd[stream])
        old = pool.mixtures.take(rows)
        targets = size.factor * (old.counts + unvoiced) + size.added - unvoiced
        if targets.max() > MAX_COMPONENTS:
            raise CtxttsError(f"that makes {targets.max()} components, over the limit of {MAX_COMPONENTS}.")
        new, order = split_components(old, targets, collapsed_below), np.arange(len(pool.mean))
        order[rows] = len(order) + np.arange(len(rows))
        pools = list(models.pools)
        pools[stream] = StreamPool.of(pool.mixtures.extended(new).take(order), pool.macros)
        editor.models = replace(models, pools=pools)
        log.info("stream %d: %d Gaussians became %d", stream + 1, old.counts.sum(), new.counts.sum())
