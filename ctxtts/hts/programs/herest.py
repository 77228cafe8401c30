"""HERest: one pass of embedded re-estimation, of HSMMs or, with no duration models, of plain HMMs."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.statistics import Occupancies, write_occupancies
from ctxtts.hts.adaptation.map_update import map_estimate
from ctxtts.hts.adaptation.passes import TRANSFORM_FLAGS, accumulate_models, estimate_transforms
from ctxtts.hts.adaptation.semi_tied import SemiTiedEstimator
from ctxtts.hts.estimation.m_step import WEIGHT_UNIT, Update
from ctxtts.hts.modelset import bridge
from ctxtts.hts.modelset.accumulators import HerestAccumulators, read_sums, write_sums
from ctxtts.hts.modelset.model_files import load_set, save_set
from ctxtts.hts.options.call import (
    DURATION_FILES,
    FLOORS,
    LABEL_TIMES,
    LABELS,
    MODEL_FILES,
    Call,
    Flag,
    Program,
    update_flags,
)
from ctxtts.hts.options.config import number, whole
from ctxtts.training.baum_welch import variance_floor_from

log = logging.getLogger(__name__)


def _reestimate(call: Call, models: ModelSet, sums: HerestAccumulators, what: str, has_durations: bool) -> ModelSet:
    """Return the acoustic models with maximum-likelihood estimates of the parameters in `what`."""
    least_weight, eligible = WEIGHT_UNIT * call.get("w", 0.0), _eligible_models(call, models, sums)
    update = Update(what, call.get("v", 0.0), least_weight, call.has("v") or call.config.get("APPLYVFLOOR", False))
    models = update.reestimate_pdfs(models, sums.statistics[: len(models.pools)], eligible, sums.products)
    return models if has_durations else update.reestimate_transitions(models, sums.statistics[-1], eligible)


def _reestimate_durations(call: Call, models: ModelSet, sums: HerestAccumulators, what: str) -> ModelSet:
    """Return the duration models with the parameters in `what` re-estimated, under the configured variance floors."""
    percent = call.config.get("DURVARFLOORPERCENTILE", 0.0)
    if percent and "v" in what:
        floors = (variance_floor_from(statistics, percent / 100).astype(np.float32) for statistics in sums.statistics)
        models = replace(models, variance_macros={f"varFloor{s}": floor for s, floor in enumerate(floors, 1)})
    if "p" in what:
        return map_estimate(call, models, sums, what, durations=True)
    floored = call.config.get("APPLYDURVARFLOOR", False)
    update = Update(what, call.config.get("DURMINVAR", 0.0), floored=floored)
    return update.reestimate_pdfs(models, sums.statistics, _eligible_models(call, models, sums), sums.products)


def _eligible_models(call: Call, models: ModelSet, sums: HerestAccumulators) -> np.ndarray:
    """Return bool [models]: which models have enough examples (-m) to be updated. Warns of the others."""
    enough = sums.counts >= max(call.get("m", 3), 1)
    if not enough.all():
        first = models.names[int(enough.argmin())]
        log.warning("%d models have too few examples (-m) and are copied; the first is %s", (~enough).sum(), first)
    return enough


def run(call: Call) -> None:
    """Run HERest: one iteration of embedded Baum-Welch, or with -p only its E-step (N) or its M-step (0)."""
    has_durations = call.has("N") or call.has("n")
    lists = ("a model list", "a duration model list")[: 1 + has_durations]
    files = call.files(*lists, more="parameter files, or for -p 0 accumulator files")[len(lists) :]
    acoustic = load_set(call, call.arguments[0], mixed_sizes=not has_durations)
    if call.has("s") and np.ptp(acoustic.models.emitting_counts):
        raise CtxttsError("HERest -s is not supported for models with differing numbers of states. Leave it out.")
    durations = load_set(call, call.arguments[1], "Nny") if has_durations else None
    what, what_of_durations = call.get("u", ("tmvw", ""))
    if what_of_durations and not durations:
        raise CtxttsError("HERest -u asks to update durations, but no duration models are given with -N.")
    if "a" in what + what_of_durations:
        return estimate_transforms(call, files, acoustic, durations)
    if "s" in what_of_durations or {"s", "p"} <= set(what):
        raise CtxttsError("HERest -u s is for the acoustic models, and cannot be combined with p.")
    semi_tied = SemiTiedEstimator(call, acoustic) if "s" in what else None
    if call.has("Z") or (call.has("K") and not semi_tied):
        raise CtxttsError(
            "HERest -K and -Z name folders for new transforms, but -u asks for none. Give -u a or -u ada."
        )
    sets = [loaded.models for loaded in (acoustic, durations) if loaded]

    if call.get("p") == 0:
        sums = read_sums(files, sets)
    else:
        sums = accumulate_models(call, files, acoustic, durations, full=bool(semi_tied))
    if shard := call.get("p"):
        for kind, set_sums, models in zip(("hmm", "dur"), sums, sets, strict=False):
            write_sums(call.get("M", Path()) / f"HER{shard}.{kind}.acc", set_sums, models)
        return

    models, acoustic_sums = acoustic.models, sums[0]
    if call.has("s"):
        by_state = np.bincount(
            models.model_states.ravel(), acoustic_sums.occupancy.ravel()
        )  # A tied state pools its users.
        write_occupancies(call.get("s"), Occupancies(models.names, acoustic_sums.counts, by_state[models.model_states]))
    if "p" in what:
        models = map_estimate(call, models, acoustic_sums, what, durations=False)
    elif semi_tied:
        models = _reestimate(call, models, acoustic_sums, what.replace("m", "").replace("v", ""), has_durations)
        models, transforms = semi_tied.estimate(models, acoustic_sums)
        semi_tied.save(transforms)
    else:
        models = _reestimate(call, models, acoustic_sums, what, has_durations)
    if durations:
        models = bridge.with_self_loops(models, 0 * bridge.self_loops(models))
    save_set(call, replace(acoustic, models=models), call.get("M"), call.get("o"))
    if durations and what_of_durations:
        new = _reestimate_durations(call, durations.models, sums[1], what_of_durations)
        save_set(call, replace(durations, models=new), call.get("R"), call.get("o"))
    # Recipes search their logs for this line.
    log.info(
        "Reestimation complete - average log prob per frame = %e", acoustic_sums.log_likelihood / acoustic_sums.frames
    )
    log.info("     - total frames seen          = %e", acoustic_sums.frames)


FLAGS = {
    **LABELS,
    **LABEL_TIMES,
    **MODEL_FILES,
    **DURATION_FILES,
    **FLOORS,
    **TRANSFORM_FLAGS,
    "R": Flag("folder for the new duration models", Path),
    "c": Flag("posteriors below exp(-X) are not counted", number()),
    "k": Flag("temperature, for deterministic annealing", number(1e-9, 1)),
    "m": Flag("fewest examples for a model to be updated", whole()),
    "o": Flag("extension of the new files", str),
    "p": Flag("save part X as accumulators; 0 adds the parts up and updates", whole()),
    "s": Flag("write state occupancies to this file", Path),
    "t": Flag("beam, widened until a path survives; a step and a limit may follow, and are ignored", number(), 2),
    "u": Flag("what to update: t, m, v, w; p by MAP; s semi-tied; a transforms; after d, for durations", update_flags),
}
PROGRAM = Program("HERest", "models.list [durations.list] files...", FLAGS, run, ("HFB", "HTRAIN", "HADAPT", "HMAP"))
