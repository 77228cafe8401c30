"""HInit: initialisation of one model by uniform segmentation, and then by Viterbi training."""

from dataclasses import replace

import numpy as np

from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm import passes
from ctxtts.hsmm.passes import Expectation
from ctxtts.hts.modelset.model_files import load_one, save_set
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.programs import isolated


def run(call: Call) -> None:
    """Run HInit: initialise a prototype from its segments, and save it."""
    prototype, *files = call.files("a prototype", more="parameter files")
    loaded = load_one(call, prototype)
    models, update = loaded.models, isolated.update_of(call, least_variance=0.01)
    segments, states = isolated.load_segments(call, models, files), models.model_states.shape[1]
    if not call.has("n"):
        uniform_durations = np.diff(-(-np.outer(segments.lengths, np.arange(states + 1)) // states))
        statistics = isolated.accumulate_segments(
            models, segments, isolated.alignment_statistics(models, segments.frames, uniform_durations)
        ).statistics
        models = update.reestimate_pdfs(models, statistics[:-1], isolated.ONLY_MODEL)

    def viterbi_e_step(models: ModelSet) -> Expectation:
        network = isolated.network_of(models)
        return passes.viterbi_statistics(segments.frames, segments.contexts, segments.spans, network)

    models = isolated.train_to_convergence(call, models, segments, update, viterbi_e_step)
    save_set(call, replace(loaded, models=models), call.get("M"))


FLAGS = {**isolated.TRAINING_FLAGS, "n": Flag("start from the model as it is, not from a uniform segmentation")}
PROGRAM = Program("HInit", "prototype files...", FLAGS, run)
