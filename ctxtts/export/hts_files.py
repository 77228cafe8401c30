"""Export of voices as an .htsvoice or as MMFs, and of features as HTK .cmp files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.corpus.feature_sources import FeatureSource, observations_of
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError, check_choice
from ctxtts.export.model_sets import default_names, exact_for, mmf_spec, write_model_sets
from ctxtts.export.players import front_end_of
from ctxtts.export.sharpening import with_calibration_built_in
from ctxtts.export.trajectories import with_distilled_trajectories
from ctxtts.formats.htk.lists import write_script
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.htk.windows import write_window
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.frontend.japanese_labels import FORMAT_NAME
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings
from ctxtts.streams import LOW_PASS, FeatureSpec, Stream
from ctxtts.training.distillation import as_hard_trees
from ctxtts.vocoders.specs import excitation_streams, learner_of, vocoder_of
from ctxtts.voice.htsvoice import read_htsvoice, write_htsvoice
from ctxtts.voice.mmf_files import MmfFiles
from ctxtts.voice.model import Model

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
    if "FULLCONTEXT_FORMAT" not in model.notes and front_end_of(model) == "openjtalk":
        # Open JTalk refuses any other.
        model = replace(model, notes={**model.notes, "FULLCONTEXT_FORMAT": FORMAT_NAME})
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

    Each context in `names` gets a model, which is exact except that trajectory models are distilled. For all other
    contexts, what is not hard trees is distilled into them.
    """
    spec = mmf_spec(model)
    model = exact_for(model, names, settings, workers)
    _claim_folder(out, spec, "mmf", overwrite)
    files = MmfFiles(out / "cmp.mmf")
    files.analysis.unlink(missing_ok=True)
    write_model_sets(model, files, names or default_names(model), "little-endian" if binary else "text")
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
