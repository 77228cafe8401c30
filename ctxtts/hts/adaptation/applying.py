"""A model set under a speaker's transforms: as the E-step scores it, or as one set in the speaker's own space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool
from ctxtts.formats.htk.transforms import BaseClasses, LinearTransform, TransformSet, class_table
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.estimation.scoring import FeatureTransforms
from ctxtts.hts.modelset.model_files import LoadedModelSet

FEATURE_KINDS = ("CMLLR", "SEMIT")
"""The kinds of transform that change the features alone."""

_WORST_CONDITION = 1e12


@dataclass(frozen=True)
class AdaptedSet:
    """A set whose Gaussians have been transformed, and score each stream's features through its `features`, if any."""

    loaded: LoadedModelSet
    features: dict[int, FeatureTransforms]

    def in_model_space(self, diagonal: bool = False) -> LoadedModelSet:
        """Return the set that gives the untransformed features the same likelihood, and so has full covariances.

        With `diagonal`, only the diagonal of each precision matrix is kept, as hts_engine's files need.
        """
        pools = list(self.loaded.models.pools)
        for stream, transforms in self.features.items():
            pdfs = _pulled_back(pools[stream].mixtures, transforms, diagonal or transforms.biases.shape[1] == 1)
            pools[stream] = StreamPool.of(pdfs, pools[stream].macros)
        return replace(self.loaded, models=replace(self.loaded.models, pools=pools))

    def transformed_statistics(self, statistics: Sequence[Statistics]) -> list[Statistics]:
        """Return the statistics of the transformed features, from those of streams that have one value each."""
        result = list(statistics)
        for stream, transforms in self.features.items():
            old, classes = statistics[stream], transforms.classes.ravel()
            scale = np.append(transforms.matrices, 1.0)[classes, None]
            bias = np.append(transforms.biases, 0.0)[classes, None]
            squares = scale**2 * old.squares + 2 * scale * bias * old.sums + bias**2 * old.present
            result[stream] = Statistics(np.hstack([old.values[:, :2], scale * old.sums + bias * old.present, squares]))
        return result


def _pulled_back(pdfs: Mixtures, transforms: FeatureTransforms, diagonal: bool) -> Mixtures:
    """Return the distributions of x under which A x + b has the diagonal Gaussians `pdfs`."""
    mean, variance = pdfs.mean.copy(), pdfs.variance.copy()
    precision = None if diagonal else pdfs.precision_matrices()
    for number, (matrix, bias) in enumerate(zip(transforms.matrices, transforms.biases, strict=True)):
        members, inverse = transforms.classes == number, np.linalg.inv(matrix)
        own = np.maximum(pdfs.variance[members], 1e-12, dtype=np.float64)
        mean[members] = (pdfs.mean[members] - bias) @ inverse.T
        if precision is None:
            variance[members] = 1 / ((1 / own) @ np.square(matrix))
        else:
            variance[members], precision[members] = own @ np.square(inverse).T, (matrix.T / own[:, None]) @ matrix
    return replace(pdfs, mean=mean, variance=variance, precision=precision)


class Adapter:
    """Applies transforms to one model set, and remembers which Gaussians each set of base classes holds."""

    def __init__(self, loaded: LoadedModelSet) -> None:
        self.loaded = loaded
        self._classes: dict[BaseClasses, list[np.ndarray]] = {}

    def classes(self, base: BaseClasses) -> list[np.ndarray]:
        """Return, for each stream, the base class [rows, M] of each Gaussian, or -1 for one that is not in use."""
        if base not in self._classes:
            models = self.loaded.models
            if any(pool.precision is not None for pool in models.pools):
                raise CtxttsError("adapting full covariances is not supported. Use models with diagonal ones.")
            self._classes[base] = class_table(base, models, self.loaded.numbers)
        return self._classes[base]

    def apply(self, transforms: TransformSet | None) -> AdaptedSet:
        """Return the set under `transforms` and their ancestors. Raises CtxttsError if they are for other models."""
        models: ModelSet = self.loaded.models
        pools, features = list(models.pools), dict[int, FeatureTransforms]()
        for link in transforms.chain if transforms else ():
            for stream, classes in enumerate(self.classes(link.base)):
                chosen = np.append(link.assignment, -1)[classes]
                used = {number: link.transforms[number] for number in np.unique(chosen[chosen >= 0]).tolist()}
                _check(link.name or (transforms or link).name, link.kind, used, models.widths[stream])
                if used and link.kind not in FEATURE_KINDS:
                    pools[stream] = _transformed_pool(pools[stream], link.kind, chosen, used)
                if used and link.kind in (*FEATURE_KINDS, "MLLRCOV"):
                    features[stream] = _followed_by(features.get(stream), chosen, used, models.widths[stream])
        return AdaptedSet(replace(self.loaded, models=replace(models, pools=pools)), features)


def _check(name: str, kind: str, used: dict[int, LinearTransform], width: int) -> None:
    for number, transform in used.items():
        title, matrix = f"transform {number + 1} of {excerpt(name, 200)}", transform.matrix
        if len(matrix) != width:
            raise CtxttsError(f"{title} has size {len(matrix)}, but its stream {width}. Estimate it with these models.")
        if kind == "MLLRVAR" and ((matrix < 0).any() or not matrix.any(axis=1).all()):
            raise CtxttsError(f"{title} gives variances that are not positive. Estimate it again, from more speech.")
        if kind not in ("MLLRMEAN", "MLLRVAR") and not is_invertible(matrix):
            raise CtxttsError(f"{title} is singular. Estimate it again, with a higher SPLITTHRESH or more speech.")


def is_invertible(matrix: np.ndarray) -> bool:
    """Return whether a matrix is finite and has an inverse that rounding does not spoil."""
    return bool(np.isfinite(matrix).all() and np.linalg.cond(matrix, 1) < _WORST_CONDITION)


def _transformed_pool(pool: StreamPool, kind: str, chosen: np.ndarray, used: dict[int, LinearTransform]) -> StreamPool:
    """Return the pool with each mean, or for MLLRVAR each variance, under the transform `chosen` [rows, M]."""
    field = "variance" if kind == "MLLRVAR" else "mean"
    values = getattr(pool.mixtures, field).copy()
    for number, transform in used.items():
        bias = 0.0 if transform.bias is None else transform.bias
        values[chosen == number] = values[chosen == number] @ transform.matrix.T + bias
    return StreamPool.of(replace(pool.mixtures, **{field: values}), pool.macros)


def _followed_by(
    first: FeatureTransforms | None, chosen: np.ndarray, used: dict[int, LinearTransform], width: int
) -> FeatureTransforms:
    """Return the feature transforms that apply `first` and then the one `chosen` [rows, M] for each Gaussian."""
    before = first.classes if first else np.full_like(chosen, -1)
    pairs, classes = np.unique(np.column_stack([before.ravel(), chosen.ravel()]), axis=0, return_inverse=True)
    untouched = int((pairs[0] < 0).all())
    matrices, biases = [], []
    for earlier, later in pairs[untouched:].tolist():
        matrix, bias = np.eye(width), np.zeros(width)
        if first and earlier >= 0:
            matrix, bias = first.matrices[earlier], first.biases[earlier]
        if step := used.get(later):
            matrix, bias = step.matrix @ matrix, step.matrix @ bias + (0.0 if step.bias is None else step.bias)
        matrices.append(matrix)
        biases.append(bias)
    return FeatureTransforms(classes.reshape(chosen.shape) - untouched, np.array(matrices), np.array(biases))
