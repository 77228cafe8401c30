"""Export of voices as an .htsvoice or as MMFs, and of features as HTK .cmp files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.tree import Tree
from ctxtts.corpus.feature_sources import FeatureSource, observations_of
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError, check_choice
from ctxtts.export.sharpening import with_calibration_built_in
from ctxtts.export.trajectories import with_distilled_trajectories
from ctxtts.formats.htk.lists import write_model_list, write_script
from ctxtts.formats.htk.mmf import write_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.htk.trees import write_trees
from ctxtts.formats.htk.windows import write_window
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings
from ctxtts.streams import DURATION, LOW_PASS, FeatureSpec, Stream
from ctxtts.training.distillation import as_hard_trees
from ctxtts.vocoders.specs import excitation_streams, learner_of, plain_spec, vocoder_of
from ctxtts.voice.htsvoice import read_htsvoice, write_htsvoice
from ctxtts.voice.model import Model
from ctxtts.voice.to_mmf import MmfStream, model_set, unreached_leaves

log = logging.getLogger(__name__)

_LOW_PASS_TAPS = 31
_SETTINGS, _WORKERS = ExportSettings(), Workers()


def with_low_pass(model: Model, cutoff: float) -> Model:
    """Return the model with a fixed low-pass filter stream (LPF) for mixed excitation.

    Above `cutoff` Hz, voiced frames are excited by noise in place of pulses. The filter is a Hamming-windowed sinc.
    """
    if not 0 < cutoff < model.spec.sample_rate / 2:
        raise CtxttsError(f"the low-pass cutoff must be between 0 and {model.spec.sample_rate // 2} Hz.")
    taps = np.sinc(2 * cutoff / model.spec.sample_rate * (np.arange(_LOW_PASS_TAPS) - _LOW_PASS_TAPS // 2))
    taps *= np.hamming(_LOW_PASS_TAPS)
    mean = np.tile(taps / taps.sum(), (model.states, 1))
    filters = Gaussians(mean, np.zeros_like(mean), np.ones((model.states, 1)))
    return replace(
        model,
        spec=replace(model.spec, streams=(*model.spec.observed, Stream(LOW_PASS, _LOW_PASS_TAPS))),
        predictors=model.predictors | {LOW_PASS: HardTrees((), (Tree.single_leaf(),) * model.states, filters)},
        variance_floors=model.variance_floors | {LOW_PASS: np.zeros(_LOW_PASS_TAPS)},
        weights=model.weights | {LOW_PASS: 0.0},
    )


def export_htsvoice(
    model: Model,
    out: Path,
    settings: ExportSettings = _SETTINGS,
    workers: Workers = _WORKERS,
    names: Sequence[str] = (),
    overwrite: bool = False,
) -> None:
    """Write the model as an .htsvoice for hts_engine, and read it back as a check.

    Predictors that are not hard trees are distilled over the model's example contexts and those in `names`.
    Streams that hts_engine cannot play are dropped with a warning; a vocoder that it cannot play raises CtxttsError.
    A learnt excitation becomes mixed excitation, and a calibration is built into the pdfs.
    """
    check_writable(out, folder=False)
    ownership.claim([out], ownership.VOICE, overwrite)
    if not (playable := vocoder_of(model.spec).htsvoice_streams):
        raise CtxttsError(
            f"hts_engine cannot play the vocoder {model.spec.vocoder}: its pulses and MLSA filter need a spectrum that "
            "was analysed for them, or they give a DC offset and clip. Build the voice with the default vocoder, or "
            "export with --format mmf."
        )
    kept = tuple(stream for stream in model.spec.streams if stream.name in playable)
    learnt = excitation_streams(model.spec)
    dropped = [stream.name for stream in model.spec.streams if stream not in kept and stream.name not in learnt]
    band = model.calibration.voiced_band_hz if model.calibration else None
    if dropped := dropped + [f"the {model.spec.vocoder.upper()} excitation"] * bool(
        learner_of(model.spec) and not band
    ):
        message = "an .htsvoice cannot hold %s, so hts_engine will use its own excitation and MLSA filter"
        log.warning(message, ", ".join(dropped))
    model = with_distilled_trajectories(model, settings, workers)
    model = as_hard_trees(replace(model, spec=replace(model.spec, streams=kept)), settings, workers, names)
    if band and LOW_PASS not in model.predictors:
        log.info("the learnt excitation becomes pulses up to %.0f Hz and noise above, which hts_engine can play", band)
        model = with_low_pass(model, band)
    write_htsvoice(out, with_calibration_built_in(model))
    read_htsvoice(out)


def _claim_folder(out: Path, spec: FeatureSpec, kind: str, overwrite: bool) -> None:
    """Write a manifest of the analysis to `out`, since HTS's files do not state it.

    Raises FileError if the folder holds another kind of output or, without `overwrite`, unrelated files.
    """
    check_writable(out, folder=True)
    old = ParameterFolder.open(out)
    if old and old.notes.get("kind") != kind:
        raise FileError(out, f"holds {old.notes.get('kind')} parameters. Choose another folder.")
    if not overwrite and out.exists() and any(out.iterdir()) and (old is None or old.spec != spec):
        raise FileError(out, "already holds other files. Choose an empty folder, or pass --overwrite.")
    ParameterFolder(out, spec, {"kind": kind}).save_manifest()


def _stand_in_contexts(model: Model) -> list[str]:
    """Return the contexts to write models for when no labels are given.

    They are the names that the model knows, or else one bare context for each phone, for HHEd's AU to start from.
    """
    for predictor in model.predictors.values():
        if isinstance(predictor, Lookup):
            return list(predictor.names)
    return [f"x^x-{phone}+x=x" for phone in model.phones or ("x",)]


def export_mmf(
    model: Model,
    out: Path,
    names: Sequence[str] = (),
    binary: bool = True,
    overwrite: bool = False,
    settings: ExportSettings = _SETTINGS,
    workers: Workers = _WORKERS,
) -> None:
    """Write cmp.mmf, dur.mmf and gv.mmf, with their trees, windows and model list, to the folder `out`.

    Each context in `names` gets a model, which is exact except that trajectory models are distilled.
    With no `names`, the whole model is distilled into hard trees.
    """
    model = with_distilled_trajectories(model, settings, workers)
    if not names:
        model = as_hard_trees(model, settings, workers)
    if model.excitation:
        log.warning("an MMF holds every stream but no learnt excitation, so it will speak with pulses and noise")
    spec = plain_spec(replace(model.spec, streams=model.spec.observed))
    if spec.streams != model.spec.streams:
        log.warning("the low-pass stream has no place in an MMF, and is left out")
    contexts, floors = Contexts(names or _stand_in_contexts(model)), model.variance_floors
    sets = {
        "cmp": [
            MmfStream(s.name, model.predictors[s.name], s.parts, s.msd, model.weights[s.name], floors[s.name])
            for s in spec.streams
        ],
        DURATION: [MmfStream(DURATION, model.predictors[DURATION], model.states, floor=floors[DURATION])],
    }
    if all(stream.name in model.gv for stream in spec.streams):
        sets["gv"] = [MmfStream(f"gv_{stream.name}", model.gv[stream.name]) for stream in spec.streams]
    elif model.gv:
        log.warning("HMGenS needs a GV for every stream or for none, so the GV is left out")
    spares = max(len(unreached_leaves(member.predictor, contexts)) for members in sets.values() for member in members)
    converted = {name: model_set(members, contexts, spares) for name, members in sets.items()}

    _claim_folder(out, spec, "mmf", overwrite)
    for stale in ["gv.mmf", *(f"{gv}{stream.name}.inf" for stream in model.streams for gv in ("", "gv_"))]:
        (out / stale).unlink(missing_ok=True)
    for name, (models, tree_files) in converted.items():
        if name == "gv":  # Tied transitions would let HHEd's CO merge these, and HMGenS then not find them.
            models = replace(models, transition_macros={})
        write_mmf(out / f"{name}.mmf", models, binary)
        for prefix, file in tree_files.items():
            write_trees(out / f"{prefix}.inf", file.questions, file.trees)
    write_model_list(out / "full.list", converted["cmp"][0].names)
    for stream in spec.streams:
        for number, window in enumerate(stream.windows, 1):
            write_window(out / "win" / f"{stream.name}.win{number}", window)


def export_cmp(
    features: FeatureSource,
    ids: Sequence[str] | None,
    out: Path,
    workers: Workers,
    byte_order: str = "<",
    overwrite: bool = False,
) -> None:
    """Write `out/ID.cmp`, with deltas, and the script `out/files.scp` that lists them."""
    check_choice("byte_order", byte_order, ("<", ">"))
    ids = list(for_each(features.ids if ids is None else ids, features.frame_count))
    spec = replace(features.spec, streams=features.spec.observed)
    width = sum(stream.width for stream in spec.streams)
    _claim_folder(out, spec, "cmp", overwrite)

    def write_utterance(utterance: str) -> Path:
        frames = observations_of(features, [utterance])[:, :width]
        write_parameters(out / f"{utterance}.cmp", Parameters(frames, round(spec.frame_ticks)), byte_order)
        return out / f"{utterance}.cmp"

    write_script(out / "files.scp", list(workers.map(write_utterance, ids, "writing")))
