"""Reads base classes, regression trees and transforms, which refer to each other by name across files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.transforms.cursor import Cursor
from ctxtts.formats.htk.transforms.items import parse_items
from ctxtts.formats.htk.transforms.macros import KINDS, BaseClasses, LinearTransform, RegressionTree, TransformSet

MAX_WIDTH = 4096
MAX_PARENTS = 20
_TITLES = {"a": "transform", "b": "base classes", "r": "regression tree"}
_OPENING = re.compile(rb"\s*~[abrABR]")


def holds_transform_macros(path: Path) -> bool:
    """Return whether a file that is given as an MMF begins with ~a, ~b or ~r, and so holds no models."""
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    return bool(_OPENING.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))


class MacroLibrary:
    """The macros of some `files`, and those that are found on demand in `folders`, in files named after them."""

    def __init__(self, files: Sequence[Path] = (), folders: Sequence[Path] = ()) -> None:
        self.folders = list(folders)
        self._macros: dict[tuple[str, str], Any] = {}
        self._unread = list(files)
        self._depth = 0
        while self._unread:
            self._read(self._unread.pop(0))

    def base_classes(self, path: Path) -> BaseClasses:
        """Return the base classes named as this file is: those already read, or else from it or from the folders."""
        return self._find("b", path.name, path)

    def regression_tree(self, path: Path) -> RegressionTree:
        """Return the regression tree named as this file is: one already read, or else from it or from the folders."""
        return self._find("r", path.name, path)

    def transforms(self, path: Path) -> TransformSet:
        """Return the transforms named as this file is: those already read, or else from it or from the folders."""
        return self._find("a", path.name, path)

    def named_transforms(self, name: str) -> TransformSet:
        """Return the transforms of this name: those already read, or else from the folders."""
        return self._find("a", name)

    def _find(self, letter: str, name: str, *paths: Path, near: Path | None = None) -> Any:
        while (letter, name) not in self._macros and self._unread:
            self._read(self._unread.pop(0))
        if (letter, name) in self._macros:
            return self._macros[letter, name]
        places = list(dict.fromkeys([*paths, *(folder / name for folder in [*self.folders, *filter(None, [near])])]))
        if not (path := next((place for place in places if len(name) < 256 and place.is_file()), None)):
            tried = f" There is no file {' or '.join(map(str, places))}." if places else ""
            advice = "Name its folder with -J (for durations -Y), or the file with -H (-N)."
            raise CtxttsError(f"the {_TITLES[letter]} {excerpt(name, 200)} cannot be found.{tried} {advice}")
        defined = self._read(path, (letter, name))
        if (letter, name) not in self._macros:
            # A copied or renamed file keeps its old name inside.
            candidates = [key for key in defined if key[0] == letter]
            if len(candidates) != 1:
                raise FileError(path, f"does not define the {_TITLES[letter]} (~{letter}) {excerpt(name, 200)}.")
            self._macros[letter, name] = self._macros[candidates[0]]
        return self._macros[letter, name]

    def _read(self, path: Path, wanted: tuple[str, str] | None = None) -> list[tuple[str, str]]:
        """Read every macro of a file, and return their keys. A file without a header holds the `wanted` macro."""
        cursor, defined = Cursor(path), list[tuple[str, str]]()
        while not defined or not cursor.finished:
            if (mark := cursor.peek()) in ("~a", "~b", "~r"):
                key = mark[1], cursor.expect(mark).name()
            elif wanted and not defined and mark.startswith("<"):
                key = wanted
            else:
                raise cursor.unexpected("base classes (~b), a regression tree (~r) or a transform (~a)")
            self._macros[key] = self._definition(cursor, *key)
            defined.append(key)
        return defined

    def _definition(self, cursor: Cursor, letter: str, name: str) -> Any:
        if letter == "b":
            return _base_classes(cursor, name)
        return self._tree(cursor, name) if letter == "r" else self._transform_set(cursor, name)

    def _reference(self, cursor: Cursor, letter: str) -> Any:
        """Read a macro's name and find it, or read a definition that stands in its place."""
        if self._depth > MAX_PARENTS:
            raise cursor.error(f"the transform has over {MAX_PARENTS} ancestors. Is it its own parent?")
        self._depth += 1
        try:
            if cursor.accept(f"~{letter}"):
                return self._find(letter, cursor.name(), near=cursor.path.parent)
            return self._definition(cursor, letter, "")
        finally:
            self._depth -= 1

    def _tree(self, cursor: Cursor, name: str) -> RegressionTree:
        base = self._reference(cursor.expect("<BASECLASS>"), "b")
        tree = RegressionTree(name, base, {}, {})
        waiting, seen, placed = {1}, {1}, set[int]()
        while waiting:
            inner = cursor.accept("<NODE>")
            if not inner and not cursor.accept("<TNODE>"):
                raise cursor.unexpected(f"<NODE> or <TNODE> {min(waiting)}")
            if (node := cursor.integer(1)) not in waiting:
                raise cursor.error(f"node {node} is defined twice, or before its parent. Make the tree again.")
            waiting.remove(node)
            members = [cursor.integer(1, 10**9 if inner else len(base.classes)) for _ in range(cursor.integer(1))]
            taken = seen if inner else placed
            if taken & set(members) or len(set(members)) < len(members):
                raise cursor.error(f"node {node} lists a node or class that is in the tree already. Make it again.")
            taken.update(members)
            if inner:
                tree.children[node] = tuple(members)
                waiting.update(members)
            else:
                tree.leaves[node] = tuple(member - 1 for member in members)
        return tree

    def _transform_set(self, cursor: Cursor, name: str) -> TransformSet:
        by_tree = cursor.expect("<ADAPTKIND>").name(("TREE", "BASE")) == "TREE"
        base = self._reference(cursor.expect("<BASECLASS>"), "b")
        parent = self._reference(cursor, "a") if cursor.accept("<PARENTXFORM>") else None
        kind = cursor.expect("<XFORMSET>").expect("<XFORMKIND>").name(KINDS)
        transforms, assignment = [], list[int]()
        for number in range(1, cursor.expect("<NUMXFORMS>").integer(0) + 1):
            cursor.expect("<LINXFORM>").integer(number, number)
            transforms.append(_linear_transform(cursor))
        cursor.expect("<XFORMWGTSET>")
        while cursor.accept("<CLASSXFORM>"):
            cursor.integer(len(assignment) + 1, len(assignment) + 1)
            assignment.append(cursor.integer(0, len(transforms)) - 1)
        if len(assignment) != len(base.classes):
            cause = f"is for {len(assignment)} classes, but {base.path} has {len(base.classes)}"
            raise FileError(cursor.path, f"{cause}. Give the base classes that it was estimated with.")
        return TransformSet(name, kind, base, tuple(transforms), tuple(assignment), parent, by_tree)


def _base_classes(cursor: Cursor, name: str) -> BaseClasses:
    cursor.expect("<MMFIDMASK>").name()
    cursor.expect("<PARAMETERS>").name(("MIXBASE",))
    count = cursor.integer(1, MAX_WIDTH) if cursor.accept("<STREAMINFO>") else 0
    widths = tuple(cursor.integer(1, MAX_WIDTH) for _ in range(count))
    classes = []
    for number in range(1, cursor.expect("<NUMCLASSES>").integer(1) + 1):
        cursor.expect("<CLASS>").integer(number, number)
        text = cursor.item_list()
        try:
            classes.append(parse_items(text))
        except ValueError as error:
            raise FileError(cursor.path, f"in class {number}, {error}") from None
    return BaseClasses(name, widths, tuple(classes), cursor.path)


def _linear_transform(cursor: Cursor) -> LinearTransform:
    width = cursor.expect("<VECSIZE>").integer(0, MAX_WIDTH)

    def vector() -> np.ndarray:
        return cursor.numbers(cursor.integer(width, width, short=True))

    bias = vector() if cursor.accept("<OFFSET>") and cursor.expect("<BIAS>") else None
    log_determinant = float(cursor.numbers(1)[0]) if cursor.accept("<LOGDET>") else 0.0
    sizes = tuple(cursor.integer(0, width) for _ in range(cursor.expect("<BLOCKINFO>").integer(0, max(width, 1))))
    if sum(sizes) != width:
        raise cursor.error(f"blocks of sizes {list(sizes)} do not make a transform of size {width}. Make it again.")
    blocks = []
    for number, size in enumerate(sizes, 1):
        cursor.expect("<BLOCK>").integer(number, number)
        cursor.expect("<XFORM>").integer(size, size, short=True)
        blocks.append(cursor.numbers(size * cursor.integer(size, size, short=True)).reshape(size, size))
    matrix = np.zeros((width, width))
    for block, end in zip(blocks, np.cumsum(sizes), strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return LinearTransform(matrix, sizes, bias, log_determinant, vector() if cursor.accept("<VARIANCE>") else None)
