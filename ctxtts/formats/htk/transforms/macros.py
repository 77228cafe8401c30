"""Base classes, regression trees and transforms as plain data. Classes and transforms are counted from 0."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

KINDS = ("MLLRMEAN", "MLLRVAR", "MLLRCOV", "CMLLR", "SEMIT")
NO_TRANSFORM = -1
UNVOICED_COMPONENT = 2

# Each keyword's code in binary files.
CODES = {
    "STREAMINFO": 5,
    "VECSIZE": 6,
    "VARIANCE": 22,
    "XFORM": 24,
    "XFORMKIND": 90,
    "PARENTXFORM": 91,
    "NUMXFORMS": 92,
    "XFORMSET": 93,
    "LINXFORM": 94,
    "OFFSET": 95,
    "BIAS": 96,
    "LOGDET": 97,
    "BLOCKINFO": 98,
    "BLOCK": 99,
    "BASECLASS": 100,
    "CLASS": 101,
    "XFORMWGTSET": 102,
    "CLASSXFORM": 103,
    "MMFIDMASK": 104,
    "PARAMETERS": 105,
    "NUMCLASSES": 106,
    "ADAPTKIND": 107,
    "REGTREE": 111,
    "NODE": 112,
    "TNODE": 113,
}


class Item(NamedTuple):
    """Mixture components of the models that match `patterns`, numbered as in the file: states from 2, others from 1.

    No `streams` stands for all. In an MSD stream, `UNVOICED_COMPONENT` is the unvoiced space.
    """

    patterns: tuple[str, ...]
    states: tuple[int, ...]
    streams: tuple[int, ...]
    components: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class BaseClasses:
    """A partition of a model set's Gaussians. `widths` are those of its streams, or empty for a set with one stream."""

    name: str
    widths: tuple[int, ...]
    classes: tuple[tuple[Item, ...], ...]
    path: Path = Path()


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """A tree over base classes, with node 1 at its root.

    `children` lists the nodes under each inner node, and `leaves` the base classes of each terminal node.
    """

    name: str
    base: BaseClasses
    children: dict[int, tuple[int, ...]]
    leaves: dict[int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class LinearTransform:
    """The map x -> matrix x + bias, whose `matrix` [width, width] is block-diagonal, with blocks of sizes `blocks`.

    `log_determinant` is the file's <LOGDET>: twice log |det matrix|, or 0 where the file has none.
    `variance_floor` [width] is the floor in the transformed space, which only a semi-tied transform has.
    """

    matrix: np.ndarray
    blocks: tuple[int, ...]
    bias: np.ndarray | None = None
    log_determinant: float = 0.0
    variance_floor: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TransformSet:
    """The transforms of one speaker, all of one of the `KINDS`. They apply after those of any `parent`.

    `assignment` holds, for each base class, an index into `transforms` or `NO_TRANSFORM`.
    `by_tree` records whether a regression tree chose the assignment.
    """

    name: str
    kind: str
    base: BaseClasses
    transforms: tuple[LinearTransform, ...]
    assignment: tuple[int, ...]
    parent: "TransformSet | None" = None
    by_tree: bool = False

    @property
    def chain(self) -> list["TransformSet"]:
        """Return the ancestors and then this set, in the order in which they apply."""
        return [*(self.parent.chain if self.parent else ()), self]
