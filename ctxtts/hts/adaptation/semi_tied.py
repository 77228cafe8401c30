"""Semi-tied covariances: diagonal Gaussians in a space that one linear transform decorrelates for a whole class.

Gales, "Semi-tied covariance matrices for hidden Markov models", 1999.
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet, StreamPool
from ctxtts.formats.htk.transforms import LinearTransform, TransformSet, write_transforms
from ctxtts.formats.htk.transforms.macros import NO_TRANSFORM
from ctxtts.hts.adaptation.applying import is_invertible
from ctxtts.hts.adaptation.regression import TransformShape, restricted_inverses
from ctxtts.hts.adaptation.speakers import ACOUSTIC, SpeakerTransforms
from ctxtts.hts.estimation.m_step import well_conditioned
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.hts.options.call import Call, TransformFolder
from ctxtts.methods.adaptation.regression import update_cmllr_rows

log = logging.getLogger(__name__)

_FLOOR_SCALE = 0.1
_SMALLEST_VARIANCE = 1e-12


def fit_semi_tied(
    scatter: np.ndarray, counts: np.ndarray, variance: np.ndarray, floor: np.ndarray, shape: TransformShape, rounds: int
) -> tuple[LinearTransform, np.ndarray] | None:
    """Return the transform of one class and its Gaussians' variances [G, width] after it, or None if it is singular.

    `scatter` [G, width, width] is about each Gaussian's mean, `counts` [G] are the occupancies, and `variance` is where
    the variances start. The floor is the diagonal of the covariance `floor` [width, width] in the transformed space.
    """
    count, matrix = float(counts.sum()), np.zeros_like(floor)
    variance = np.maximum(variance, _SMALLEST_VARIANCE, dtype=np.float64)
    for end, size, band in zip(np.cumsum(shape.blocks), shape.blocks, shape.bands, strict=True):
        span, rows, diagonal = slice(end - size, end), np.eye(size, size + 1), np.arange(size)
        block, covariance = scatter[:, span, span].copy(), np.zeros((size, size + 1, size + 1))
        free = np.abs(diagonal[:, None] - diagonal) <= band
        for number in range(rounds):
            gram = np.tensordot(1 / variance[:, span], block, (0, 0))
            if not (gram[diagonal, diagonal, diagonal] > 0).all():
                return None
            if number == 0:
                rows[diagonal, diagonal] = np.sqrt(count / gram[diagonal, diagonal, diagonal])
            covariance[:, :size, :size] = restricted_inverses(gram, free)
            update_cmllr_rows(rows, np.linalg.inv(rows[:, :size]), covariance, 0 * rows, count, shape.sweeps, False)
            if not is_invertible(transform := rows[:, :size]):
                return None
            least = np.maximum(((transform @ floor[span, span]) * transform).sum(axis=1), _SMALLEST_VARIANCE)
            variance[:, span] = np.maximum(((transform @ block) * transform).sum(axis=2) / counts[:, None], least)
        matrix[span, span] = rows[:, :size]
    log_determinant, least = 2 * float(np.linalg.slogdet(matrix)[1]), ((matrix @ floor) * matrix).sum(axis=1)
    return LinearTransform(matrix, shape.blocks, None, log_determinant, least), variance


class SemiTiedEstimator:
    """HERest's -u s for one model set. Raises CtxttsError if the settings ask for what it cannot do."""

    def __init__(self, call: Call, loaded: LoadedModelSet) -> None:
        self._call, config, widths = call, call.config, loaded.models.widths
        needs = {
            "TRANSKIND = SEMIT": config.get("TRANSKIND") == "SEMIT",
            "USEBIAS = F": not config.get("USEBIAS", True),
            "ADAPTKIND = BASE and a BASECLASS": config.get("ADAPTKIND", "BASE") == "BASE" and "BASECLASS" in config,
            "SAVEFULLC = T, as models that refer to a transform are not supported": config.get("SAVEFULLC"),
            f"{len(widths)} values in SEMITIEDFLOOR": len(config.get("SEMITIEDFLOOR", widths)) == len(widths),
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise CtxttsError(f"HERest -u s needs {unmet[0]}.")
        source = SpeakerTransforms(call, loaded, ACOUSTIC)
        self._base = source.library.base_classes(config["BASECLASS"])
        self._classes = source.adapter.classes(self._base)
        self._shapes = [TransformShape.configured(config, "", stream, width) for stream, width in enumerate(widths)]

    def estimate(self, models: ModelSet, sums: HerestAccumulators) -> tuple[ModelSet, TransformSet]:
        """Return the set with new means and with the full covariances that the transforms give, and the transforms."""
        config, pools, found = self._call.config, [], dict[int, LinearTransform]()
        scales = config.get("SEMITIEDFLOOR", [_FLOOR_SCALE] * len(models.pools))
        for stream, (pool, width) in enumerate(zip(models.pools, models.widths, strict=True)):
            if stream not in sums.products:
                raise CtxttsError("these accumulators lack what -u s needs. Give HERest -p N the same -u as -p 0.")
            pdfs, classes, statistics = pool.mixtures, self._classes[stream].ravel(), sums.statistics[stream]
            counts, sample_mean = statistics.present[:, 0], statistics.moments()[0]
            scatter = sums.products[stream] - statistics.sums[:, :, None] * sample_mean[:, None]
            floor = scales[stream] * config.get("SEMITIEDVFLOOR", True) * scatter.sum(axis=0) / max(counts.sum(), 1)
            mean, precision = pdfs.mean.reshape(-1, width).copy(), pdfs.precision_matrices().reshape(-1, width, width)
            for number in np.unique(classes[counts > 0]).tolist():
                members = np.flatnonzero((classes == number) & (counts > 0))
                start, rounds = pdfs.variance.reshape(-1, width)[members], config.get("MAXSEMITIEDITER", 10)
                fit = fit_semi_tied(scatter[members], counts[members], start, floor, self._shapes[stream], rounds)
                matrices = None if fit is None else (fit[0].matrix.T / fit[1][:, None]) @ fit[0].matrix
                if fit is None or matrices is None or not well_conditioned(matrices).all():
                    message = "class %d is copied: its frames are too few or too alike for a semi-tied transform"
                    log.warning(message, number + 1)
                    continue
                found[number], mean[members], precision[members] = fit[0], sample_mean[members], matrices
            new = replace(pdfs, mean=mean.reshape(pdfs.mean.shape))
            pools.append(StreamPool.of(new.with_precision(precision.reshape(*pdfs.mean.shape, width)), pool.macros))
        places = {number: place for place, number in enumerate(sorted(found))}
        assignment = tuple(places.get(number, NO_TRANSFORM) for number in range(len(self._base.classes)))
        name, transforms = config.get("SEMITIEDMACRO", "SEMITIED"), tuple(found[number] for number in places)
        return replace(models, pools=pools), TransformSet(name, "SEMIT", self._base, transforms, assignment)

    def save(self, transforms: TransformSet) -> None:
        """Write the transforms as text, into the folder of -K."""
        write_transforms(self._call.get("K", TransformFolder(Path(), None)).file(transforms.name), transforms)
