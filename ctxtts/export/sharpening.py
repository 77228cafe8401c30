"""Building into a voice's pdfs what its calibration does when it speaks, for players that know nothing of that."""

from dataclasses import replace

import numpy as np

from ctxtts.methods.hard.trees import HardTrees
from ctxtts.synthesis.global_variance import with_power_of
from ctxtts.voice.model import Model


def with_calibration_built_in(model: Model) -> Model:
    """Return a model of hard trees whose spectral means hold the voice's usual GV stretch, postfilter and gain.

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
