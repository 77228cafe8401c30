"""Parameter generation for a set of label files."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.excitation import placed
from ctxtts.corpus.output_folders import parameter_output, refuse_same_folder
from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels, write_labels
from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.fujisaki.editing.exchange import Exchange, require_commands
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import GenerationSettings
from ctxtts.streams import DURATION, MAX_FRAMES
from ctxtts.synthesis import durations as timing
from ctxtts.synthesis.generator import Generator
from ctxtts.vocoders.dsm.blending import Blender
from ctxtts.vocoders.dsm.files import write_blend
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def read_all_labels(path: Path, ids: Sequence[str] | None) -> dict[str, Labels]:
    source = LabelSource(path)
    return for_each(source.ids if ids is None else ids, source.read)


def state_durations(labels: Labels, laws: Gaussians, from_labels: bool, frame_ticks: float, rate: float) -> np.ndarray:
    """[phones, states] in frames. A `rate` above 1 shortens every phone by the same factor."""
    if from_labels:
        ends = labels.frames(frame_ticks * rate)[:, :, 1]
    else:
        ends = np.floor(np.cumsum(np.maximum(laws.mean, 1).sum(axis=1, dtype=np.float64)) / rate + 0.5)[:, None]
    if max(ends[-1, -1], laws.mean.size) > MAX_FRAMES:
        raise FileError(labels.path, f"would last over the limit of {MAX_FRAMES} frames. Split it into sentences.")
    if not from_labels and rate == 1:
        return timing.most_likely(laws.mean)
    if ends.shape == laws.mean.shape:
        return timing.from_state_ends(ends)
    if ends.shape[1] > 1:
        cause = f"has {ends.shape[1]} states a phone, but the model has {laws.mean.shape[1]}"
        raise FileError(labels.path, f"{cause}. Align with this model, or give phone times.")
    return timing.within_phones(laws.mean, laws.variance, ends[:, 0])


def generate(
    model: Model,
    labels: Mapping[str, Labels],
    out: Path,
    settings: GenerationSettings,
    workers: Workers,
    durations: str = "model",
    overwrite: bool = False,
    exchange: Exchange | None = None,
) -> ParameterFolder:
    """Write each stream, `lab/ID.lab` with the state times used, and `dur/ID.dur` with the model's own."""
    require_commands(model, settings, exchange)
    contexts = Contexts(name for own in labels.values() for name in own.names)
    generator, ticks = Generator(model, contexts, settings), model.spec.frame_ticks
    _warn_of_strangers(model, contexts)
    numbers = {utterance: contexts.numbers(own.names) for utterance, own in labels.items()}

    def timed(utterance: str) -> np.ndarray:
        laws = generator.duration_laws(numbers[utterance])
        return state_durations(labels[utterance], laws, durations == "labels", ticks, settings.rate)

    lengths = for_each(labels, timed)
    if durations == "labels":
        _warn_of_borrowing(labels, lengths, ticks * settings.rate)
    for path in {own.path.parent for own in labels.values() if own.path.suffix.lower() == ".lab"}:
        refuse_same_folder(out / "lab", path, "input labels")
    frames, step = {utterance: int(own.sum()) for utterance, own in lengths.items()}, model.spec.frame_seconds
    commands = exchange.read(frames, step) if exchange else {}
    folder = parameter_output(out, model.spec, "generated", overwrite)
    if exchange and exchange.out:
        made = {
            own: commands[own] if own in commands else generator.commands(numbers[own], lengths[own]) for own in labels
        }
        strengths = settings.phrase_strength, settings.accent_strength
        scaled = {utterance: own.scaled(*strengths) for utterance, own in made.items() if own is not None}
        exchange.write(scaled, {utterance: step * count for utterance, count in frames.items()}, overwrite)

    blender, mark = Blender.of(generator), placed(model.excitation, folder)

    def work(utterance: str) -> str:
        own_durations = timing.most_likely(generator.duration_laws(numbers[utterance]).mean)
        write_bytes(folder.file(DURATION, utterance), own_durations.astype("<f4").tobytes())
        write_labels(folder.file("lab", utterance), Labels.aligned(labels[utterance].names, lengths[utterance], ticks))
        parameters = generator.parameters(numbers[utterance], lengths[utterance], commands.get(utterance))
        if blend := blender.of_generated(numbers[utterance], lengths[utterance], parameters):
            write_blend(out, utterance, blend)
        folder.write(utterance, parameters)
        return utterance

    try:
        for utterance in workers.map(work, list(labels), "generating"):
            folder.utterances[utterance] = {"gv": generator.uses_gv, "durations": durations, **mark}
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
