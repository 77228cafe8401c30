"""What a model holds, in words."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.frontend.labeller import Labeller
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import state_title
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.outline import Outline, outlines
from ctxtts.streams import DURATION, Stream
from ctxtts.voice.model import Model

_MOST_STEPS = 12


def chosen_streams(model: Model, name: str | None) -> Sequence[Stream]:
    if name is not None and name not in model.predictors:
        raise CtxttsError(f"the model has no stream {excerpt(name)}. {suggestion(name, model.predictors)}")
    return [stream for stream in model.streams if name in (None, stream.name)]


def _states(model: Model, stream: Stream, state: int | None) -> Sequence[int]:
    if state is None or stream.name == DURATION:
        return range(model.states_of(stream))
    if not 0 <= state - FIRST_STATE < model.states:
        raise CtxttsError(f"there is no state {state}. As in HTS, they are numbered from 2 to {model.states + 1}.")
    return [state - FIRST_STATE]


def overview(model: Model, streams: Sequence[Stream], top: int) -> Iterator[str]:
    """Lines: the analysis, and each stream's method, size, most used questions and share of speakers."""
    spec = model.spec
    analysis = f"{spec.vocoder} at {spec.sample_rate} Hz, every {1000 * spec.frame_seconds:g} ms"
    yield f"{analysis}; {model.states} states a phone"
    if model.excitation:
        yield model.excitation.describe()
    if labeller := Labeller.of_voice(model):
        yield f"front end: {labeller.name} {labeller.language}".rstrip()
    if model.speakers:
        moved = ", ".join(dict.fromkeys(name for own in model.speakers.values() for name in own))
        yield f"speakers: {', '.join(model.speakers)}" + (f" (each with a transform of {moved})" if moved else "")
    for stream in streams:
        predictor = model.predictors[stream.name]
        method = getattr(predictor, "values", predictor).kind
        yield f"{stream.name}: {method}, {predictor.summary}" + (", with GV" if stream.name in model.gv else "")
        if len(states := outlines(predictor)) > 1:
            yield f"  by state: {' '.join(str(len(own.parents) + 1) for own in states)}"
        if len(counts := model.leaf_speakers.get(stream.name, np.zeros(0))):
            lacking, lone = int((counts < len(model.speakers)).sum()), int((counts == 1).sum())
            shares = (f"{own} ({100 * own / len(counts):.1f}%)" for own in (lacking, lone))
            yield "  leaves that lack a speaker: {}; that have only one: {}".format(*shares)
        for name, count in Counter(name for own in states for name in own.names).most_common(top):
            yield f"  {count:6}  {name}"
        for found in model.trajectory_models.values():
            if found.streams[0] == stream.name:
                yield from found.describe(top)


def context_of(line: str) -> str:
    """From a line of a label file, with or without its times."""
    words = line.split()
    words = words[2:3] if len(words) > 2 and words[0][0].isdigit() else words
    if len(words) != 1:
        raise CtxttsError(f"{excerpt(line)} is not one label. Give a line of a label file, in quotes.")
    return re.sub(r"\[[0-9]+\]$", "", words[0])


def decision_paths(model: Model, streams: Sequence[Stream], state: int | None, context: str) -> Iterator[str]:
    """Lines: for each state, what the context is asked, and what it then gets."""
    tables = model.tables(Contexts([context]))
    for stream in streams:
        predictor, table = model.predictors[stream.name], tables[stream.name]
        for number in _states(model, stream, state):
            gaussian = table.gaussians.take(table.rows[:, number])
            yield f"{state_title(stream, number)}: {_described(model, stream, gaussian)}"
            steps = [step for own in outlines(predictor)[number : number + 1] for step in own.path(context)]
            most = len(steps) if isinstance(getattr(predictor, "values", predictor), HardTrees) else _MOST_STEPS
            for name, answer in islice(steps, most):
                word = "yes" if answer == 1 else "no" if answer == 0 else f"{answer:.2f}"
                yield f"  {word:4}  {name}"
            if len(steps) > most:
                yield f"  and {len(steps) - most} later splits"


def _described(model: Model, stream: Stream, own: Gaussians) -> str:
    if stream.name == DURATION:
        return " + ".join(f"{1000 * model.spec.frame_seconds * frames:.0f}" for frames in own.mean[0]) + " ms"
    if stream.name == "lf0":
        return f"{np.exp(min(own.mean[0, 0], 20)):.0f} Hz, voiced weight {own.msd_weight[0, 0]:.2f}"
    return " ".join(f"{value:.3f}" for value in own.mean[0, : min(stream.size, 4)]) + " ..." * (stream.size > 4)


def outline_to_draw(model: Model, name: str | None, state: int | None) -> tuple[Outline, str]:
    """With its title. By default, that of log F0 in the middle state."""
    (stream,) = chosen_streams(model, name or ("lf0" if "lf0" in model.predictors else DURATION))
    if not (found := outlines(model.predictors[stream.name])):
        raise CtxttsError(f"{stream.name} has no trees to draw. Give a clustered model.")
    numbers = _states(model, stream, state)
    return found[numbers[len(numbers) // 2]], state_title(stream, numbers[len(numbers) // 2])
