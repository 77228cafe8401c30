"""Writing of a voice as HTS's model sets, with their trees and model list."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.export.trajectories import with_distilled_trajectories
from ctxtts.formats.htk.lists import write_model_list
from ctxtts.formats.htk.mmf import write_mmf
from ctxtts.formats.htk.questions import with_unique_names
from ctxtts.formats.htk.trees import write_trees
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.listed_contexts import name_groups, with_listed_contexts
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings
from ctxtts.streams import DURATION, FeatureSpec
from ctxtts.training.distillation import as_hard_trees
from ctxtts.vocoders.specs import plain_spec
from ctxtts.voice.mmf_files import ACOUSTIC, MmfFiles
from ctxtts.voice.model import Model
from ctxtts.voice.to_mmf import MmfStream, model_set, unreached_leaves

log = logging.getLogger(__name__)

ENCODINGS = {"little-endian": (True, "<"), "big-endian": (True, ">"), "text": (False, "<")}


def exact_for(model: Model, names: Sequence[str], settings: ExportSettings, workers: Workers) -> Model:
    """Return the model as hard trees, which are exact for the contexts in `names` but for any trajectory model."""
    model, contexts = with_distilled_trajectories(model, settings, workers), Contexts(names)
    inexact = {name: found for name, found in model.predictors.items() if not HardTrees.can_hold(found)}
    if not (inexact and names):
        return as_hard_trees(model, settings, workers)
    name_groups(contexts.names)  # Refuses too many before the long work.
    model = as_hard_trees(model, settings, workers, names)
    log.info("the %d contexts of the labels keep their exact pdfs", len(contexts))
    exact = {
        name: with_listed_contexts(HardTrees.like(model.predictors[name]), original, contexts)
        for name, original in inexact.items()
    }
    return replace(model, predictors=model.predictors | exact)


def default_names(model: Model) -> list[str]:
    """Return the contexts to write models for when no labels are given.

    They are the names that the model knows, or else one bare context for each phone, for HHEd's AU to start from.
    """
    for predictor in model.predictors.values():
        if isinstance(predictor, Lookup):
            return list(predictor.names)
    return list(model.model_names) or [f"x^x-{phone}+x=x" for phone in model.phones or ("x",)]


def mmf_spec(model: Model) -> FeatureSpec:
    """Return the analysis of the model's MMF."""
    return plain_spec(replace(model.spec, streams=model.spec.observed))


def write_model_sets(
    model: Model, files: MmfFiles, names: Sequence[str], encoding: str
) -> tuple[list[str], list[Path]]:
    """Write a model of hard trees and lookups, with an HTS model for each of `names`.

    Returns the names in the model list, and the files. Any GV or trees that an earlier voice of this name had are gone.
    """
    _warn_of_losses(model)
    sets, contexts = _members(model), Contexts(names)
    spares = max(len(unreached_leaves(member.predictor, contexts)) for members in sets.values() for member in members)
    converted = {kind: model_set(members, contexts, spares) for kind, members in sets.items()}
    stale = [f"{gv}{stream.name}.inf" for stream in model.streams for gv in ("", "gv_")]
    for file in [files.mmf("gv"), *map(files.beside, stale)]:
        file.unlink(missing_ok=True)
    written = [files.model_list]
    for kind, (models, tree_files) in converted.items():
        if kind == "gv":  # Tied transitions would let HHEd's CO merge these, and HMGenS then not find them.
            models = replace(models, transition_macros={})
        write_mmf(files.mmf(kind), models, *ENCODINGS[encoding])
        written.append(files.mmf(kind))
        # HHEd loads a set's tree files together, so a name must mean one question in all of them.
        questions = iter(with_unique_names(asked for found in tree_files.values() for asked in found.questions))
        for prefix, found in tree_files.items():
            write_trees(files.beside(f"{prefix}.inf"), list(islice(questions, len(found.questions))), found.trees)
            written.append(files.beside(f"{prefix}.inf"))
    write_model_list(files.model_list, listed := converted[ACOUSTIC][0].names)
    return listed, written


def _members(model: Model) -> dict[str, list[MmfStream]]:
    """Return the streams of the acoustic set, the duration set and any GV set."""
    streams, floors = model.spec.observed, model.variance_floors
    sets = {
        ACOUSTIC: [
            MmfStream(s.name, model.predictors[s.name], s.parts, s.msd, model.weights[s.name], floors[s.name])
            for s in streams
        ],
        DURATION: [MmfStream(DURATION, model.predictors[DURATION], model.states, floor=floors[DURATION])],
    }
    with_gv = next((place for place, stream in enumerate(streams) if stream.name not in model.gv), len(streams))
    if with_gv:
        sets["gv"] = [MmfStream(f"gv_{stream.name}", model.gv[stream.name]) for stream in streams[:with_gv]]
    if model.gv and with_gv < len(streams):
        kept = ", ".join(stream.name for stream in streams[:with_gv]) or "no stream"
        message = "the GV is written for %s, but HMGenS needs one for %s too. `train --out NAME.mmf` gives it one."
        log.warning(message, kept, streams[with_gv].name)
    return sets


def _warn_of_losses(model: Model) -> None:
    if model.excitation:
        log.warning("an MMF holds every stream but no learnt excitation, so it will speak with pulses and noise")
    if model.spec.observed != model.spec.streams:
        log.warning("the low-pass stream has no place in an MMF, and is left out")
    if any(model.speakers.values()):
        log.warning("an MMF holds the average voice, but not the transforms of its speakers")
