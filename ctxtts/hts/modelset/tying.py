"""Tying and untying the parts of a model set.

A part with no macro name is written out wherever it is used. So several models may point to one in memory as if
each had a copy, and no function here changes a row in place: it adds rows, and points to them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool
from ctxtts.hsmm.gaussians import Gaussians


def _add_macros(macros: dict[int, str], first: int, names: Sequence[str], letter: str) -> dict[int, str]:
    """Return `macros` with `names` given to the rows from `first` on. Raises CtxttsError if a name is taken."""
    if taken := sorted(set(names).intersection(macros.values())):
        raise CtxttsError(f'the macro ~{letter} "{taken[0]}" exists already. Choose another name.')
    return macros | dict(enumerate(names, first))


def add_pdfs(
    models: ModelSet, stream: int, new: Gaussians | Mixtures, names: Sequence[str] = ()
) -> tuple[ModelSet, int]:
    """Return the set with `new` pdfs added to one stream's pool, as ~p macros `names`, and the row of the first."""
    pools, pool = list(models.pools), models.pools[stream]
    if isinstance(new, Gaussians):
        new = StreamPool(new.mean, new.variance, new.msd_weight[:, 0], {}).mixtures
    pools[stream] = StreamPool.of(pool.mixtures.extended(new), _add_macros(pool.macros, len(pool.mean), names, "p"))
    return replace(models, pools=pools), len(pool.mean)


def add_states(
    models: ModelSet, rows: np.ndarray, weights: np.ndarray, names: Sequence[str] = ()
) -> tuple[ModelSet, np.ndarray]:
    """Return the set with states added, and their numbers.

    `rows` [states, streams] are their pdfs, `weights` their stream weights, and `names`, if any, their ~s macros.
    """
    first = len(models.state_rows)
    grown = replace(
        models,
        state_rows=np.concatenate([models.state_rows, rows], dtype=np.int32),
        state_weights=np.concatenate([models.state_weights, weights], dtype=np.float32),
        state_macros=_add_macros(models.state_macros, first, names, "s"),
    )
    return grown, np.arange(first, first + len(rows))


def repoint_states(models: ModelSet, members: np.ndarray, position: int, states: np.ndarray | int) -> ModelSet:
    """Return the set with the state at `position` of each model in `members` replaced by `states`."""
    model_states = models.model_states.copy()
    model_states[members, position] = states
    return replace(models, model_states=model_states)


def repoint_streams(
    models: ModelSet, members: np.ndarray, position: int, streams: Sequence[int], rows: np.ndarray
) -> ModelSet:
    """Return the set with `streams` of the members' state at `position` pointed at pdf `rows` [members, streams]."""
    old = models.model_states[members, position]
    if np.isin(old, list(models.state_macros)).any():
        raise CtxttsError("changing one stream of a tied state is not supported. Untie the states first, with UT.")
    state_rows = models.state_rows[old]
    state_rows[:, streams] = rows
    models, states = add_states(models, state_rows, models.state_weights[old])
    return repoint_states(models, members, position, states)


def with_private_pdfs(models: ModelSet, members: np.ndarray, positions: Sequence[int], stream: int) -> ModelSet:
    """Return the set with copies of the members' pdfs in one stream, which only those tied to them by a macro share.

    So those pdfs may then be changed in place.
    """
    states, places = np.unique(models.model_states[members][:, positions], return_inverse=True)
    rows = models.state_rows[states, stream]
    unnamed = ~np.isin(rows, list(models.pools[stream].macros))
    distinct, copies = np.unique(rows[unnamed], return_inverse=True)
    models, first = add_pdfs(models, stream, models.pools[stream].mixtures.take(distinct))
    rows[unnamed] = first + copies
    untied = ~np.isin(states, list(models.state_macros))
    models, states[untied] = add_states(models, models.state_rows[states[untied]], models.state_weights[states[untied]])
    models.state_rows[states, stream] = rows
    model_states = models.model_states.copy()
    model_states[members[:, None], np.array(positions)] = states[places].reshape(len(members), -1)
    return replace(models, model_states=model_states)


def _broadest_state(models: ModelSet, states: np.ndarray, streams: Sequence[int]) -> np.ndarray:
    """Return the one of `states` with the largest variances, as an array. As in HTK, a tied state takes its values."""
    variances = np.hstack(
        [models.pools[s].variance[models.state_rows[states, s]].reshape(len(states), -1) for s in streams]
    )
    return states[[np.log(np.maximum(variances, 1e-30)).sum(axis=1).argmax()]]


def tie_transitions(models: ModelSet, members: np.ndarray, name: str | None) -> ModelSet:
    """Return the set with the transition matrices of `members` tied as the macro `name`, or untied if it is None."""
    old = models.model_transitions[members[:1] if name else members]
    numbers = models.model_transitions.copy()
    numbers[members] = len(models.transitions) + np.arange(len(old))
    macros = _add_macros(models.transition_macros, len(models.transitions), [name] if name else [], "t")
    transitions = np.concatenate([models.transitions, models.transitions[old]])
    return replace(models, transitions=transitions, transition_macros=macros, model_transitions=numbers)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number + 1}" for number in range(count)]


def name_transitions(models: ModelSet, members: np.ndarray, prefix: str) -> ModelSet:
    """Return the set with each untied transition matrix of `members` made a macro: `prefix` and a number."""
    untied = members[~np.isin(models.model_transitions[members], list(models.transition_macros))]
    first, numbers = len(models.transitions), models.model_transitions.copy()
    transitions = np.concatenate([models.transitions, models.transitions[numbers[untied]]])
    numbers[untied] = first + np.arange(len(untied))
    macros = _add_macros(models.transition_macros, first, _numbered(prefix, len(untied)), "t")
    return replace(models, transitions=transitions, transition_macros=macros, model_transitions=numbers)


def name_states(models: ModelSet, members: np.ndarray, positions: Sequence[int], prefix: str) -> ModelSet:
    """Return the set with each untied state of `members` at `positions` made a macro: `prefix` and a number."""
    chosen = np.zeros(models.model_states.shape, bool)
    chosen[members[:, None], list(positions)] = True
    chosen &= ~np.isin(models.model_states, list(models.state_macros))
    old, model_states = models.model_states[chosen], models.model_states.copy()
    names = _numbered(prefix, len(old))
    models, model_states[chosen] = add_states(models, models.state_rows[old], models.state_weights[old], names)
    return replace(models, model_states=model_states)


def tie_states(models: ModelSet, members: np.ndarray, positions: Sequence[int], name: str | None) -> ModelSet:
    """Return the set with the members' states at `positions` tied as the macro `name`, or untied if it is None."""
    old = models.model_states[members][:, positions]
    sources = _broadest_state(models, old.ravel(), range(len(models.pools))) if name else old.ravel()
    models, new = add_states(models, models.state_rows[sources], models.state_weights[sources], [name] if name else [])
    for place, position in enumerate(positions):
        models = repoint_states(models, members, position, new[0] if name else new.reshape(old.shape)[:, place])
    return models


def tie_streams(
    models: ModelSet, members: np.ndarray, positions: Sequence[int], streams: Sequence[int], name: str | None
) -> ModelSet:
    """Return the set with `streams` of the members' states tied as the macro `name`, or untied if it is None."""
    old = models.model_states[members][:, positions]
    sources = _broadest_state(models, old.ravel(), streams) if name else old.ravel()
    rows = np.empty((*old.shape, len(streams)), np.int32)
    for place, stream in enumerate(streams):
        distinct, inverse = np.unique(models.state_rows[sources, stream], return_inverse=True)
        names = [stream_macro(name, stream, streams)] if name else []
        models, first = add_pdfs(models, stream, models.pools[stream].mixtures.take(distinct), names)
        rows[:, :, place] = first + (0 if name else inverse.reshape(old.shape))
    for place, position in enumerate(positions):
        models = repoint_streams(models, members, position, streams, rows[:, place])
    return models


def stream_macro(name: str, stream: int, streams: Sequence[int]) -> str:
    """Return the ~p macro name of one of the tied `streams`: `name`, with the stream's number if there are several."""
    return f"{name}-{stream + 1}" if len(streams) > 1 else name


def without_unused_macros(models: ModelSet) -> ModelSet:
    """Return the set without the macros that no model uses, so that clustering may use their names again."""

    def used_macros(macros: dict[int, str], used: np.ndarray) -> dict[int, str]:
        wanted = set(np.unique(used).tolist())
        return {row: name for row, name in macros.items() if row in wanted}

    rows = models.state_rows[np.unique(models.model_states)]
    return replace(
        models,
        pools=[
            replace(pool, macros=used_macros(pool.macros, rows[:, stream])) for stream, pool in enumerate(models.pools)
        ],
        state_macros=used_macros(models.state_macros, models.model_states),
        transition_macros=used_macros(models.transition_macros, models.model_transitions),
    )


def equivalents(models: ModelSet) -> np.ndarray:
    """Return for each model [models] the number of the first one that has the very same pdfs and transitions.

    As in HTS, only tied transitions are the same. GV models rely on that: HMGenS finds them by physical name.
    """
    named = np.isin(models.model_transitions, list(models.transition_macros))
    matrices = np.where(named, models.model_transitions, ~np.arange(len(named)))
    parts = np.column_stack([models.state_rows[models.model_states].reshape(len(models.names), -1), matrices])
    _, first, kinds = np.unique(parts, axis=0, return_index=True, return_inverse=True)
    return first[kinds.ravel()]
