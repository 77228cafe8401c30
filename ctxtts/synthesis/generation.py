"""Parameter generation for a set of label files."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.excitation import store_excitation
from ctxtts.corpus.output_folders import parameter_output, refuse_same_folder
from ctxtts.corpus.selection import for_each
from ctxtts.errors import check_choice
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels, write_labels
from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.methods.trajectory import TrajectoryExchange
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, GenerationSettings, TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.synthesis.synthesizer import Synthesizer, without_idle_settings
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def read_all_labels(path: Path, ids: Sequence[str] | None) -> dict[str, Labels]:
    source = LabelSource(path)
    return for_each(source.ids if ids is None else ids, source.read)


def generate(
    model: Model,
    labels: Mapping[str, Labels],
    out: Path,
    settings: GenerationSettings,
    workers: Workers,
    durations: str = "model",
    overwrite: bool = False,
    exchange: TrajectoryExchange | None = None,
    training: TrainingSettings | None = None,
) -> ParameterFolder:
    """Generate parameters for each utterance of `labels`, and return their folder.

    It holds each stream, `lab/ID.lab` with the state times that were used, and `dur/ID.dur` with the model's mean
    durations. `durations` is "model" to predict them, or "labels" to keep the labels' times. `training` gives the
    beam and the duration limits to a vocoder that aligns what was generated.
    """
    check_choice("durations", durations, ("model", "labels"))
    config = Config(generation=settings, training=training or TrainingSettings())
    contexts, ticks = Contexts(name for own in labels.values() for name in own.names), model.spec.frame_ticks
    # Edited files can give a setting something to act on, so with those the exchange judges the settings.
    synthesizer = Synthesizer(model, without_idle_settings(model, config) if exchange else config, contexts)
    _warn_of_strangers(model, contexts)
    lengths = for_each(labels, lambda utterance: synthesizer.durations(labels[utterance], durations == "labels"))
    if durations == "labels":
        _warn_of_borrowing(labels, lengths, ticks * settings.rate)
    for path in {own.path.parent for own in labels.values() if own.path.suffix.lower() == ".lab"}:
        refuse_same_folder(out / "lab", path, "input labels")
    timed = {name: (contexts.numbers(labels[name].names), lengths[name]) for name in labels} if exchange else {}
    edits = exchange.read(model, contexts, timed, settings) if exchange else {}
    folder = parameter_output(out, model.spec, "generated", overwrite)
    if exchange:
        exchange.write(model, contexts, timed, settings, edits, overwrite)
    entry = {"gv": synthesizer.uses_gv, "durations": durations, **store_excitation(model.excitation, folder)}

    def work(utterance: str) -> str:
        names, frames = labels[utterance], lengths[utterance]
        write_bytes(folder.file(DURATION, utterance), synthesizer.mean_durations(names).astype("<f4").tobytes())
        write_labels(folder.file("lab", utterance), Labels.aligned(names.names, frames, ticks))
        folder.write(utterance, synthesizer.parameters(names, frames, edits.get(utterance)))
        return utterance

    try:
        for utterance in workers.map(work, list(labels), "generating"):
            folder.utterances[utterance] = dict(entry)
    finally:
        folder.save_manifest()
    return folder


def _warn_of_borrowing(labels: Mapping[str, Labels], lengths: Mapping[str, np.ndarray], ticks: float) -> None:
    for utterance, own in labels.items():
        late = np.flatnonzero(np.cumsum(lengths[utterance].sum(axis=1)) > own.frames(ticks)[:, -1, 1])
        if len(late):
            line = f", line {own.lines[late[0]]}" if own.lines else ""
            log.warning("%s%s: %d phones end late, since each state needs a frame", own.path, line, len(late))


def _warn_of_strangers(model: Model, contexts: Contexts) -> None:
    if model.phones and (unseen := sorted(set(contexts.phones).difference(model.phones))):
        log.warning("the voice was not trained on these phones, so its trees guess: %s", ", ".join(unseen))
