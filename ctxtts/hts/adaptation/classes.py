"""Regression trees over a model set's Gaussians: by splitting their means (RC), or from decision trees (DR)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.transforms import BaseClasses, Item, RegressionTree
from ctxtts.formats.htk.transforms.macros import UNVOICED_COMPONENT
from ctxtts.formats.htk.trees import NamedTree
from ctxtts.hts.modelset.trees import streams_of
from ctxtts.voice.from_mmf import leaf_rows

_PERTURBATION = 0.2  # In variances, as in HTS.
_GAUSSIANS_PER_DIMENSION = 3
_MOST_ITERATIONS = 500


@dataclass
class _Node:
    """A node of one stream's regression tree. A leaf has `gaussians`, each its pool row times M plus its component."""

    gaussians: np.ndarray
    children: list["_Node"] = field(default_factory=list)


@dataclass(frozen=True)
class TiedOccupancy:
    """The occupancies of a set's `states`, and of each stream's `pdfs`, as HTS takes them from a statistics file."""

    states: np.ndarray
    pdfs: list[np.ndarray]

    @classmethod
    def of(cls, models: ModelSet, numbers: Mapping[str, int], lines: Mapping[str, np.ndarray]) -> "TiedOccupancy":
        """Return the occupancies from the `lines` of a file. A pdf sums its users', and a state has its last user's."""
        names = [name for name in lines if name in numbers]
        if not names:
            raise CtxttsError("none of these models has an occupancy. Load their statistics first, with LS.")
        states = models.model_states[[numbers[name] for name in names]].ravel()
        values, of_states = np.concatenate([lines[name] for name in names]), np.zeros(len(models.state_rows))
        of_states[states] = values
        pools = enumerate(models.pools)
        return cls(of_states, [np.bincount(models.state_rows[states, s], values, len(pool.mean)) for s, pool in pools])


def _gaussians_of(models: ModelSet, stream: int, rows: np.ndarray) -> np.ndarray:
    pdfs = models.pools[stream].mixtures
    components = np.arange(pdfs.weight.shape[1])
    return (rows[:, None] * len(components) + components)[components < pdfs.counts[rows, None]]


def _rows_in_use(models: ModelSet, stream: int) -> np.ndarray:
    return np.unique(models.state_rows[models.model_states, stream])


def split_by_means(name: str, models: ModelSet, occupancy: TiedOccupancy, leaves: int) -> RegressionTree:
    """Return a tree with up to `leaves` classes in each stream, by splitting the most scattered class again and again.

    A class is not split unless it has over three Gaussians for each dimension.
    """
    tops = []
    for stream, (pool, width) in enumerate(zip(models.pools, models.widths, strict=True)):
        pdfs, top = pool.mixtures, _Node(_gaussians_of(models, stream, _rows_in_use(models, stream)))
        mean, variance = (values.reshape(-1, width).astype(float) for values in (pdfs.mean, pdfs.variance))
        tops.append(_grow(top, mean, variance, (occupancy.pdfs[stream][:, None] * pdfs.weight).ravel(), leaves))
    return _regression_tree(name, models, tops)


def _grow(top: _Node, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray, leaves: int) -> _Node:
    def scatter(node: _Node) -> float:
        own, means = weights[node.gaussians], mean[node.gaussians]
        if len(own) <= _GAUSSIANS_PER_DIMENSION * mean.shape[1] or not own.any():
            return 0.0
        return float(own @ np.linalg.norm(means - own @ means / own.sum(), axis=1))

    nodes, scores, count = [top], [scatter(top)], 1
    while count < leaves and max(scores) > 0:
        node, scores[best] = nodes[best := int(np.argmax(scores))], 0.0
        first = _two_means(mean[node.gaussians], variance[node.gaussians], weights[node.gaussians])
        if first is not None:
            node.children, count = [_Node(node.gaussians[first]), _Node(node.gaussians[~first])], count + 1
            nodes += node.children
            scores += map(scatter, node.children)
    return top


def _two_means(mean: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Return which Gaussians go to the first of two clusters by weighted k-means, or None if one would have no data."""
    centre = weights @ mean / weights.sum()
    step = _PERTURBATION * (weights @ (variance + np.square(mean - centre))) / weights.sum()
    centres, errors = np.array([centre + step, centre - step]), [np.inf]
    while True:
        distances = np.linalg.norm(mean - centres[:, None], axis=2)
        first = distances[0] < distances[1]
        shares = np.array([first, ~first]) * weights
        if not shares.any(axis=1).all():
            return None
        if len(errors) > _MOST_ITERATIONS or (len(errors) > 1 and errors[-2] - errors[-1] <= 1e-12):
            return first
        errors.append(weights @ distances.min(axis=0) / weights.sum())
        centres = shares @ mean / shares.sum(axis=1, keepdims=True)


def from_decision_trees(
    name: str, models: ModelSet, trees: Sequence[NamedTree], occupancy: TiedOccupancy | None, limits: Sequence[float]
) -> RegressionTree:
    """Return the tree that joins the decision trees of all states and streams.

    With `occupancy`, a node becomes one class unless it has more than the value in `limits` for its tree's first
    stream, and data on both sides.
    """
    tops, states = [], {macro: state for state, macro in models.state_macros.items()}
    for stream in range(len(models.pools)):
        free, top = set(_rows_in_use(models, stream).tolist()), _Node(np.empty(0, int))
        for named in (named for named in trees if stream in streams_of(models, named)):
            first = streams_of(models, named)[0]
            rows, leaves, weights = leaf_rows(models, named, [first, stream]), [], []
            for leaf in named.leaf_names:
                own = np.array(list(free & {rows[leaf][1]}), int)
                free.discard(rows[leaf][1])
                leaves.append(_Node(_gaussians_of(models, stream, own)))
                if occupancy:
                    weights.append(
                        occupancy.pdfs[first][rows[leaf][0]] if named.streams else occupancy.states[states[leaf]]
                    )
            root = _shrunk(named, leaves, weights or [1.0] * len(leaves), limits[first] if occupancy else 0.0)
            top.children += [root] if len(root.gaussians) else []
        if free:
            raise CtxttsError(f"{len(free)} pdfs of stream {stream + 1} are in no tree. Load all trees first, with LT.")
        # HTS has a node for the stream above that for its voiced space, and a structural prior passes through both.
        tops.append(top if models.msd[stream] else _Node(top.gaussians, [top]))
    return _regression_tree(name, models, tops)


def _shrunk(named: NamedTree, leaves: list[_Node], weights: list[float], limit: float) -> _Node:
    found = {~leaf: pair for leaf, pair in enumerate(zip(leaves, weights, strict=True))}
    reached = set()
    for number, children in reversed(list(enumerate(named.tree.nodes[:, 1:].tolist()))):
        # A leaf that two branches reach, because leaves were merged, stays under one of them.
        sides = [(_Node(np.empty(0, int)), 0.0) if child in reached else found[child] for child in children]
        reached.update(children)
        weight, filled = sides[0][1] + sides[1][1], [node for node, _ in sides if len(node.gaussians)]
        node = _Node(np.concatenate([node.gaussians for node, _ in sides]))
        if len(filled) == 1:
            node = filled[0] if weight > limit else node
        elif weight > limit and sides[0][1] > 0 and sides[1][1] > 0:
            node.children = filled
        found[number] = node, weight
    return found.get(0, found[~0])[0]


def _regression_tree(name: str, models: ModelSet, tops: Sequence[_Node]) -> RegressionTree:
    """Return the tree whose root has the top node of each stream, and a class for each unvoiced space."""
    classes: list[tuple[Item, ...]] = []
    children, leaves, length = {1: list[int]()}, dict[int, tuple[int, ...]](), models.model_states.shape[1]

    def add(parent: int, items: Sequence[Item]) -> int:
        children[parent].append(number := len(children) + len(leaves) + 1)
        if items:
            leaves[number] = (len(classes),)
            classes.append(tuple(items))
        else:
            children[number] = []
        return number

    for stream, top in enumerate(tops):
        used, first_use = np.unique(models.state_rows[models.model_states, stream], return_index=True)
        user, waiting = dict(zip(used.tolist(), first_use.tolist(), strict=True)), [(1, top)]
        for parent, node in waiting:
            items = []
            for gaussian in () if node.children else node.gaussians.tolist():
                row, component = divmod(gaussian, models.pools[stream].mixtures.weight.shape[1])
                (model, state), mix = divmod(user[row], length), component + 1 + (models.msd[stream] and component > 0)
                items.append(Item((models.names[model],), (state + FIRST_STATE,), (stream + 1,), (mix,)))
            number = add(parent, items)
            waiting += [(number, child) for child in node.children]
        if models.msd[stream]:
            states = tuple(range(FIRST_STATE, FIRST_STATE + length))
            add(1, [Item(("*",), states, (stream + 1,), (UNVOICED_COMPONENT,))])
    if len(tops) == 1 and len(children[1]) == 1 and 2 in children:  # The root is then the stream's own node.
        children[1] = children.pop(2)
    base = BaseClasses(f"{name}.base", models.widths if len(tops) > 1 else (), tuple(classes))
    return RegressionTree(f"{name}.tree", base, {node: tuple(below) for node, below in children.items()}, leaves)
