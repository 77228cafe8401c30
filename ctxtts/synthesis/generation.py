"""Parameter generation for a set of label files."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.excitation import store_excitation
from ctxtts.corpus.output_folders import prepare_parameter_folder, refuse_same_folder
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
from ctxtts.voice.label_fit import warn_if_unfit
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def read_all_labels(path: Path, ids: Sequence[str] | None) -> dict[str, Labels]:
    """Return the labels of each utterance in a folder, a label file or a master label file, by id.

    `ids` of None means all of them. Raises CtxttsError, which lists them all, if any are missing or malformed.
    """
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
    """Generate parameters by MLPG for each utterance of `labels`, as HMGenS does, and return their folder `out`.

    It holds each stream, `lab/ID.lab` with the state times that were used, and `dur/ID.dur` with the model's mean
    durations. `durations` is "model" to predict them, or "labels" to keep the labels' times. `overwrite` replaces
    natural parameters or those of other settings, which are otherwise refused. `exchange` reads and writes the files
    through which a user edits a trajectory model's input. `training` gives the beam and the duration limits to a
    vocoder that aligns what was generated.
    """
    check_choice("durations", durations, ("model", "labels"))
    config = Config(generation=settings, training=training or TrainingSettings())
    contexts, ticks = Contexts(name for lab in labels.values() for name in lab.names), model.spec.frame_ticks
    # Edited files can give a setting something to act on, so with those the exchange judges the settings.
    config = without_idle_settings(model, config) if exchange else config
    # Label times and edited files describe every state, so with those none is skipped.
    synthesizer = Synthesizer(model, config, contexts, skips_states=not exchange and durations == "model")
    warn_if_unfit(model, contexts)
    state_durations = for_each(
        labels, lambda utterance: synthesizer.durations(labels[utterance], durations == "labels")
    )
    if durations == "labels":
        _warn_of_late_phones(labels, state_durations, ticks * settings.rate)
    elif settings.rate > 1:
        _warn_if_slower(settings.rate, synthesizer, labels, state_durations)
    for path in {lab.path.parent for lab in labels.values() if lab.path.suffix.lower() == ".lab"}:
        refuse_same_folder(out / "lab", path, "input labels")
    timed = {name: (contexts.numbers(labels[name].names), state_durations[name]) for name in labels} if exchange else {}
    edits = exchange.read(model, contexts, timed, settings) if exchange else {}
    folder = prepare_parameter_folder(out, model.spec, "generated", overwrite)
    if exchange:
        exchange.write(model, contexts, timed, settings, edits, overwrite)
    entry = {"gv": synthesizer.uses_gv, "durations": durations, **store_excitation(model.excitation, folder)}

    entry |= {"gain": model.gain} if model.gain != 1 else {}
    entry |= {"postfilter": model.postfilter} if model.postfilter else {}
    entry |= {"sharp": True} if model.is_meant_without_gv else {}
    entry |= {name: value for name, value in model.contrast._asdict().items() if value}

    def work(utterance: str) -> str:
        lab, frames = labels[utterance], state_durations[utterance]
        write_bytes(folder.file(DURATION, utterance), synthesizer.mean_durations(lab).astype("<f4").tobytes())
        write_labels(folder.file("lab", utterance), Labels.aligned(lab.names, frames, ticks))
        folder.write(utterance, synthesizer.parameters(lab, frames, edits.get(utterance)))
        return utterance

    try:
        for utterance in workers.map(work, list(labels), "generating"):
            folder.utterances[utterance] = dict(entry)
    finally:
        folder.save_manifest()
    return folder


def _warn_of_late_phones(labels: Mapping[str, Labels], state_durations: Mapping[str, np.ndarray], ticks: float) -> None:
    """Warn of the phones that end after their label time, because each state needs a frame."""
    for utterance, lab in labels.items():
        late = np.flatnonzero(np.cumsum(state_durations[utterance].sum(axis=1)) > lab.frames(ticks)[:, -1, 1])
        if len(late):
            line = f", line {lab.lines[late[0]]}" if lab.lines else ""
            log.warning("%s%s: %d phones end late, since each state needs a frame", lab.path, line, len(late))


def _warn_if_slower(
    rate: float, synthesizer: Synthesizer, labels: Mapping[str, Labels], state_durations: Mapping[str, np.ndarray]
) -> None:
    """Warn if the speech falls more than a tenth short of the rate."""
    natural = sum(synthesizer.mean_durations(lab).sum() for lab in labels.values())
    if (reached := natural / sum(frames.sum() for frames in state_durations.values())) < 0.9 * rate:
        log.warning("the rate is %.1f and not %g, since the sounds cannot be made shorter", reached, rate)
