"""HRest: forward-backward re-estimation of one model on its segments, and its first duration model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.mmf import ModelSet, write_mmf
from ctxtts.hsmm import passes
from ctxtts.hsmm.gaussians import Floors, estimate
from ctxtts.hsmm.passes import Expectation
from ctxtts.hts.modelset.model_files import load_one, save_set
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.programs import isolated
from ctxtts.methods.lookup import Lookup
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.voice.to_mmf import MmfStream, model_set


def run(call: Call) -> None:
    """Run HRest: re-estimate one model by Baum-Welch and save it, and with -g write its state duration model."""
    start, *files = call.files("a model", more="parameter files")
    loaded, update = load_one(call, start), isolated.update_of(call, least_variance=0.0)
    update = replace(update, keeps_defunct=True)
    segments = isolated.load_segments(call, loaded.models, files)

    def e_step(models: ModelSet) -> Expectation:
        network, beams = isolated.network_of(models), (np.inf, TrainingSettings.posterior_beam)
        return passes.forward_backward(segments.frames, segments.contexts, segments.spans, network, *beams)

    models = isolated.train_to_convergence(call, loaded.models, segments, update, e_step)
    save_set(call, replace(loaded, models=models), call.get("M"))
    if call.has("g"):
        statistics = isolated.accumulate_segments(models, segments, e_step(models)).statistics[-1].total()
        pdfs = estimate(statistics, Floors(np.full(statistics.width, update.least_variance)))
        member = MmfStream(DURATION, Lookup.alike(tuple(models.names), 1, pdfs), statistics.width)
        durations, _ = model_set([member], Contexts(models.names))
        write_mmf(call.get("g"), replace(durations, state_macros={}, transition_macros={}), binary=False)


FLAGS = {**isolated.TRAINING_FLAGS, "g": Flag("write a duration model to this file", Path)}
PROGRAM = Program("HRest", "model files...", FLAGS, run)
