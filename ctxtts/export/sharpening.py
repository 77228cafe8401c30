"""Building into a voice's pdfs what its calibration does when it speaks, for players that know nothing of that."""

from dataclasses import replace

import numpy as np

from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import DURATION
from ctxtts.synthesis.global_variance import with_power_of
from ctxtts.voice.model import Model


def with_calibration_built_in(model: Model) -> Model:
    """Return a model of hard trees that a plain HTS player speaks much as ctxtts speaks the calibrated one."""
    return _with_sharp_spectra(_with_pause_lengths(model))


def _with_pause_lengths(model: Model) -> Model:
    """Return the model with its pauses lengthened to the voice's usual one, if its duration tree sets them apart."""
    trees, seconds = HardTrees.like(model.predictors[DURATION]), model.calibration and model.calibration.pause_seconds
    nodes = trees.trees[0].nodes
    if not (seconds and len(nodes) and set(trees.questions[nodes[0, 0]].patterns).issubset(model.pauses)):
        return model
    below, leaves = [int(nodes[0, 2])], []
    for node in below:
        if node < 0:
            leaves.append(~node)
        else:
            below += nodes[node, 1:].tolist()
    mean = trees.gaussians.mean.astype(np.float64)
    mean[leaves, model.states // 2] += np.maximum(seconds / model.spec.frame_seconds - mean[leaves].sum(axis=1), 0)
    lengthened = replace(trees, gaussians=replace(trees.gaussians, mean=mean))
    return replace(model, predictors=model.predictors | {DURATION: lengthened})


def _with_sharp_spectra(model: Model) -> Model:
    """Return a model whose spectral means hold the voice's usual GV stretch, postfilter and gain.

    The spectrum's own GV is dropped, because a player's GV changes the power of frames, and so makes bursts.
    A voice with no calibration, no postfilter or no GV is returned as it is.
    """
    calibration = model.calibration
    if not (calibration and calibration.postfilter and calibration.gv_stretch and "mgc" in model.gv):
        return model
    trees, size = HardTrees.like(model.predictors["mgc"]), model.spec.stream("mgc").size
    means = trees.gaussians.mean.astype(np.float64).reshape(len(trees.gaussians), -1, size)
    stretch, centre = np.array(calibration.gv_stretch), np.array(calibration.gv_centre)
    postfilter = np.where(np.arange(size) >= 2, 1 + calibration.postfilter, 1.0)
    statics = with_power_of(postfilter * (centre + stretch * (means[:, 0] - centre)), means[:, 0], model.spec.alpha)
    statics[:, 0] += np.log(calibration.gain)
    scale = np.tile(stretch * postfilter, means.shape[1])
    mean = np.hstack([statics, (trees.gaussians.mean * scale)[:, size:]])
    pdfs = replace(trees.gaussians, mean=mean, variance=trees.gaussians.variance * scale**2)
    gv = {name: found for name, found in model.gv.items() if name != "mgc"}
    return replace(model, predictors=model.predictors | {"mgc": replace(trees, gaussians=pdfs)}, gv=gv)
