"""A speaker's set of transforms: which regression classes get one, and under what prior.

Yamagishi, Kobayashi, Nakano, Ogata and Isogai, "Analysis of speaker adaptation algorithms for HMM-based speech
synthesis and a constrained SMAPLR adaptation algorithm", 2009.
"""

import logging
from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.transforms import LinearTransform, RegressionTree, TransformSet
from ctxtts.formats.htk.transforms.macros import NO_TRANSFORM
from ctxtts.hts.adaptation.regression import Estimate, StreamRegression, TransformShape
from ctxtts.hts.adaptation.speakers import SpeakerTransforms
from ctxtts.hts.modelset.accumulators import HerestAccumulators

log = logging.getLogger(__name__)

DEFAULT_THRESHOLD = 1000.0
_LEAST_VARIANCE_SCALE = 1e-6


class TransformEstimator:
    """Estimates the transforms of one model set as the settings ask. Raises CtxttsError if those do not fit it."""

    def __init__(self, source: SpeakerTransforms) -> None:
        config, self._prefix, self._widths = source.call.config, source.role.prefix, source.adapter.loaded.models.widths
        self._own = {key.removeprefix(self._prefix): config[key] for key in config if key.startswith(self._prefix)}
        self.kind, self._by_tree = self._own.get("TRANSKIND", "MLLRMEAN"), self._own.get("ADAPTKIND") == "TREE"
        self._scales_variances, self._structural = config.get("MLLRDIAGCOV", False), config.get("USESMAP", False)
        # HTS 2.2's USESMAP leaves the top of the tree without a prior. HTS 2.3's USEMAPLR gives it the identity.
        self._top_weight = config.get("PRIORSCALE", 1.0) if config.get("USEMAPLR") else 0.0
        self._weight = config.get("SMAPSIGMA", 1.0) if self._structural else self._top_weight
        self._structural |= config.get("USESTRUCTURALPRIOR", False)
        self._refuse_conflicts(config.get("USESMAP") or config.get("USEMAPLR"))
        self._shapes = [TransformShape.configured(config, self._prefix, *stream) for stream in enumerate(self._widths)]
        thresholds = self._own.get("SPLITTHRESH", [0] * len(self._widths))
        if len(thresholds) < len(self._widths):
            raise CtxttsError(f"{self._prefix}SPLITTHRESH needs a value for each of the {len(self._widths)} streams.")
        self._thresholds = [threshold or DEFAULT_THRESHOLD for threshold in thresholds]
        self._tree = self._read_tree(source)
        self._classes = source.adapter.classes(self._tree.base)
        self._nodes = _uniform_nodes(self._tree, self._classes)

    def _refuse_conflicts(self, has_prior: bool | None) -> None:
        kind, prefix = self.kind, self._prefix
        conflicts = {
            f"{prefix}TRANSKIND = SEMIT is estimated with -u s, not -u a": kind == "SEMIT",
            f"MLLRCOV has no bias. Set {prefix}USEBIAS = F": kind == "MLLRCOV" and self._own.get("USEBIAS", True),
            f"MLLRDIAGCOV needs {prefix}TRANSKIND = MLLRMEAN": self._scales_variances and kind != "MLLRMEAN",
            "MLLRCOV can have no prior. Turn USESMAP and USEMAPLR off": kind == "MLLRCOV" and has_prior,
            "USESTRUCTURALPRIOR needs USEMAPLR = T": self._structural and not has_prior,
            f"a structural prior needs {prefix}ADAPTKIND = TREE": self._structural and not self._by_tree,
        }
        if found := [message for message, holds in conflicts.items() if holds]:
            raise CtxttsError(f"{found[0]}.")

    def _read_tree(self, source: SpeakerTransforms) -> RegressionTree:
        """Return the configured regression tree, or for ADAPTKIND = BASE a node for each class and no others."""
        key = "REGTREE" if self._by_tree else "BASECLASS"
        if key not in self._own:
            raise CtxttsError(f"HERest -u a needs the setting {self._prefix}{key}. HHEd's RC or DR makes its file.")
        if self._by_tree:
            return source.library.regression_tree(self._own[key])
        base = source.library.base_classes(self._own[key])
        return RegressionTree("", base, {}, {number + 1: (number,) for number in range(len(base.classes))})

    def estimate(
        self, name: str, models: ModelSet, sums: HerestAccumulators, parent: TransformSet | None
    ) -> TransformSet:
        """Return the transforms that take `models` to a speaker. The models and `sums` are in the space of `parent`.

        Each class gets the transform of the lowest node above it whose occupancy is over the stream's threshold.
        """
        estimates, unadapted = list[Estimate](), []
        assignment = np.full(len(self._tree.base.classes), NO_TRANSFORM)
        for stream, (pool, shape) in enumerate(zip(models.pools, self._shapes, strict=True)):
            statistics = sums.statistics[stream]
            products = statistics.squares[:, None] if models.widths[stream] == 1 else sums.products.get(stream)
            regression, before = StreamRegression(pool.mixtures, statistics, products, shape), len(estimates)
            self._descend(name, stream, regression, estimates, assignment)
            if len(estimates) == before:
                unadapted.append(f"{stream + 1} ({regression.counts.sum():.0f} of {self._thresholds[stream]:g})")
        if unadapted:
            message = "%s has no transform for these streams, with too few observations for %sSPLITTHRESH: %s"
            log.warning(message, name, self._prefix, ", ".join(unadapted))
        kept = np.unique(assignment[assignment >= 0])
        numbers = tuple(np.where(assignment < 0, NO_TRANSFORM, np.searchsorted(kept, assignment)).tolist())
        transforms = tuple(estimates[number].transform for number in kept)
        result = TransformSet(name, self.kind, self._tree.base, transforms, numbers, parent, self._by_tree)
        if not self._scales_variances:
            return result
        scales = [np.maximum(estimates[number].variance_scale, _LEAST_VARIANCE_SCALE) for number in kept]
        diagonals = (LinearTransform(np.diag(s), (1,) * len(s), None, 2 * float(np.log(s).sum())) for s in scales)
        return replace(result, kind="MLLRVAR", transforms=tuple(diagonals), parent=replace(result, name=""))

    def _descend(
        self, name: str, stream: int, regression: StreamRegression, estimates: list[Estimate], assignment: np.ndarray
    ) -> None:
        """Add one stream's transforms to `estimates`, parents first, and record in `assignment` who uses each."""
        class_of = self._classes[stream].ravel()[regression.gaussians]
        occupancy = np.bincount(class_of, regression.counts, len(assignment))
        nodes = {
            node: classes
            for node, classes in self._nodes[stream].items()
            if occupancy[classes].sum() > self._thresholds[stream]
        }
        singular = 0
        for classes in nodes.values():
            above = estimates[assignment[classes[0]]].transform if assignment[classes[0]] >= 0 else None
            prior = above if self._structural else None
            found = regression.estimate(
                np.flatnonzero(np.isin(class_of, classes)), prior, self._weight if prior else self._top_weight
            )
            singular += found is None
            if found:
                assignment[classes] = len(estimates)
                estimates.append(found)
        if singular:
            message = (
                "%s: the data of %d classes of stream %d give no invertible transform, so they keep their parents'"
            )
            log.warning(message, name, singular, stream + 1)


def _uniform_nodes(tree: RegressionTree, classes: list[np.ndarray]) -> list[dict[int, np.ndarray]]:
    """Return, for each stream, the base classes under each node that holds only its Gaussians. Parents come first.

    A node that holds the unvoiced space of an MSD stream, or several streams, can have no transform.
    """
    stream_of = np.full(len(tree.base.classes), -1)
    for stream, table in enumerate(classes):
        stream_of[table[table >= 0]] = stream
    order = [1] if tree.children else list(tree.leaves)
    for node in order:
        order += tree.children.get(node, ())
    under = {node: np.array(members) for node, members in tree.leaves.items()}
    for node in reversed(order):
        if node in tree.children:
            under[node] = np.concatenate([under[child] for child in tree.children[node]])
    nodes: list[dict[int, np.ndarray]] = [{} for _ in classes]
    for node in order:
        streams = stream_of[under[node]]
        if streams[0] >= 0 and (streams == streams[0]).all():
            nodes[streams[0]][node] = under[node]
    return nodes
