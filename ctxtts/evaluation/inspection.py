"""Descriptions of a model in text, for `inspect`."""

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
from ctxtts.voice.label_fit import warn_if_unfit
from ctxtts.voice.model import Model

_MOST_STEPS = 12


def select_streams(model: Model, name: str | None) -> Sequence[Stream]:
    """Return the stream called `name`, or all streams for None. Raises CtxttsError if there is no such stream."""
    if name is not None and name not in model.predictors:
        raise CtxttsError(f"the model has no stream {excerpt(name)}. {suggestion(name, model.predictors)}")
    return [stream for stream in model.streams if name in (None, stream.name)]


def _select_states(model: Model, stream: Stream, state: int | None) -> Sequence[int]:
    """Return the index from 0 of HTS's state number `state`, or all indices for None or for the duration stream."""
    if state is None or stream.name == DURATION:
        return range(model.states_of(stream))
    if not 0 <= state - FIRST_STATE < model.states:
        raise CtxttsError(f"there is no state {state}. As in HTS, they are numbered from 2 to {model.states + 1}.")
    return [state - FIRST_STATE]


def overview(model: Model, streams: Sequence[Stream], top: int) -> Iterator[str]:
    """Yield lines on the analysis, and on each stream's method, size, speakers per leaf and `top` questions."""
    spec = model.spec
    analysis = f"{spec.vocoder} at {spec.sample_rate} Hz, every {1000 * spec.frame_seconds:g} ms"
    analysis += f", with GAMMA {spec.gamma} as {spec.coefficients}" if spec.gamma else ""
    yield f"{analysis}; {model.states} states per phone"
    if model.excitation:
        yield model.excitation.describe()
    if labeller := Labeller.of_voice(model):
        corrections = f", words corrected: {len(labeller.corrections)}" * bool(labeller.corrections)
        yield f"front end: {labeller.name} {labeller.language}".rstrip() + corrections
    if model.speakers:
        transformed = ", ".join(dict.fromkeys(name for transforms in model.speakers.values() for name in transforms))
        yield f"speakers: {', '.join(model.speakers)}" + (
            f" (each with a transform of {transformed})" if transformed else ""
        )
    for stream in streams:
        predictor = model.predictors[stream.name]
        method = getattr(predictor, "values", predictor).kind
        yield f"{stream.name}: {method}, {predictor.summary}" + (", with GV" if stream.name in model.gv else "")
        if len(states := outlines(predictor)) > 1:
            yield f"  leaves or regions by state: {' '.join(str(len(outline.parents) + 1) for outline in states)}"
        if len(counts := model.leaf_speakers.get(stream.name, np.zeros(0))):
            lacking, single_speaker = int((counts < len(model.speakers)).sum()), int((counts == 1).sum())
            figures = (f"{leaves} ({100 * leaves / len(counts):.1f}%)" for leaves in (lacking, single_speaker))
            yield "  leaves that lack a speaker: {}; that have only one: {}".format(*figures)
        for name, count in Counter(name for outline in states for name in outline.names).most_common(top):
            yield f"  {count:6}  {name}"
        for trajectory_model in model.trajectory_models.values():
            if trajectory_model.streams[0] == stream.name:
                yield from trajectory_model.describe(top)


def context_of(line: str) -> str:
    """Return the full-context label in a line of a label file, without its times or state number."""
    words = line.split()
    words = words[2:3] if len(words) > 2 and words[0][0].isdigit() else words
    if len(words) != 1:
        raise CtxttsError(f"{excerpt(line)} is not one label. Give a line of a label file, in quotes.")
    return re.sub(r"\[[0-9]+\]$", "", words[0])


def decision_paths(model: Model, streams: Sequence[Stream], state: int | None, context: str) -> Iterator[str]:
    """Yield lines that give each state's pdf for `context`, and the questions and answers that lead to it."""
    warn_if_unfit(model, contexts := Contexts([context]))
    tables = model.tables(contexts)
    for stream in streams:
        predictor, table = model.predictors[stream.name], tables[stream.name]
        for number in _select_states(model, stream, state):
            gaussian = table.gaussians.take(table.rows[:, number])
            yield f"{state_title(stream, number)}: {_describe_pdf(model, stream, gaussian)}"
            steps = [step for outline in outlines(predictor)[number : number + 1] for step in outline.path(context)]
            limit = len(steps) if isinstance(getattr(predictor, "values", predictor), HardTrees) else _MOST_STEPS
            for name, answer in islice(steps, limit):
                word = "yes" if answer == 1 else "no" if answer == 0 else f"{answer:.2f}"
                yield f"  {word:4}  {name}"
            if len(steps) > limit:
                yield f"  and {len(steps) - limit} later splits"


def _describe_pdf(model: Model, stream: Stream, pdf: Gaussians) -> str:
    """Return a pdf's mean as text: state durations in ms, F0 in Hz with its voiced weight, or the first values."""
    if stream.name == DURATION:
        return " + ".join(f"{1000 * model.spec.frame_seconds * frames:.0f}" for frames in pdf.mean[0]) + " ms"
    if stream.name == "lf0":
        return f"{np.exp(min(pdf.mean[0, 0], 20)):.0f} Hz, voiced weight {pdf.msd_weight[0, 0]:.2f}"
    return " ".join(f"{value:.3f}" for value in pdf.mean[0, : min(stream.size, 4)]) + " ..." * (stream.size > 4)


def outline_to_draw(model: Model, name: str | None, state: int | None) -> tuple[Outline, str]:
    """Return the splits of one state's tree and their title; by default, those of log F0 in the middle state."""
    (stream,) = select_streams(model, name or ("lf0" if "lf0" in model.predictors else DURATION))
    if not (state_outlines := outlines(model.predictors[stream.name])):
        raise CtxttsError(f"{stream.name} has no trees to draw. Give a clustered model.")
    numbers = _select_states(model, stream, state)
    return state_outlines[numbers[len(numbers) // 2]], state_title(stream, numbers[len(numbers) // 2])
