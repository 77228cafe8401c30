"""Writes base classes and regression trees as text, and transforms as text or in binary."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.formats.htk.lists import quote_name
from ctxtts.formats.htk.transforms.items import format_items
from ctxtts.formats.htk.transforms.macros import CODES, BaseClasses, LinearTransform, RegressionTree, TransformSet
from ctxtts.formats.io.files import write_bytes


@dataclass(frozen=True)
class _Encoding:
    binary: bool = False
    byte_order: str = ">"

    def keyword(self, name: str) -> bytes:
        return b":%c" % CODES[name] if self.binary else f"<{name}>".encode()

    def line(self, name: str, *integers: int, code: str = "i") -> bytes:
        if self.binary:
            return self.keyword(name) + struct.pack(f"{self.byte_order}{len(integers)}{code}", *integers)
        return self.keyword(name) + b"".join(b" %d" % integer for integer in integers) + b"\n"

    def numbers(self, values: np.ndarray) -> bytes:
        if self.binary:
            return values.astype(f"{self.byte_order}f4").tobytes()
        return b"".join(b"".join(b" %e" % value for value in row) + b"\n" for row in np.atleast_2d(values).tolist())

    def macro(self, letter: str, name: str) -> bytes:
        return f"~{letter} {quote_name(name)}".encode() + b"\n" * (not self.binary)


_TEXT = _Encoding()


def _base_classes(base: BaseClasses) -> Iterator[bytes]:
    yield b"<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n"
    if base.widths:
        yield _TEXT.line("STREAMINFO", len(base.widths), *base.widths)
    yield _TEXT.line("NUMCLASSES", len(base.classes))
    for number, items in enumerate(base.classes, 1):
        yield f"<CLASS> {number} {format_items(items)}\n".encode()


def _base_reference(base: BaseClasses, encoding: _Encoding) -> Iterator[bytes]:
    yield encoding.keyword("BASECLASS")
    yield from [encoding.macro("b", base.name)] if base.name else _base_classes(base)


def write_base_classes(path: Path, base: BaseClasses) -> None:
    """Write base classes, under their name or else the file's."""
    write_bytes(path, b"".join([_TEXT.macro("b", base.name or path.name), *_base_classes(base)]))


def write_regression_tree(path: Path, tree: RegressionTree) -> None:
    """Write a regression tree, which refers to its base classes by name."""
    parts, waiting = [_TEXT.macro("r", tree.name or path.name), *_base_reference(tree.base, _TEXT)], [1]
    while waiting:
        node = waiting.pop()
        if node in tree.leaves:
            parts.append(_TEXT.line("TNODE", node, len(tree.leaves[node]), *(b + 1 for b in tree.leaves[node])))
        else:
            parts.append(_TEXT.line("NODE", node, len(tree.children[node]), *tree.children[node]))
            waiting += reversed(tree.children[node])
    write_bytes(path, b"".join(parts))


def _linear_transform(transform: LinearTransform, encoding: _Encoding) -> Iterator[bytes]:
    width = len(transform.matrix)
    yield encoding.line("VECSIZE", width)
    if transform.bias is not None:
        yield encoding.line("OFFSET") + encoding.line("BIAS", width, code="h") + encoding.numbers(transform.bias)
    if transform.log_determinant:
        yield encoding.keyword("LOGDET") + encoding.numbers(np.array([transform.log_determinant]))
    yield encoding.line("BLOCKINFO", len(transform.blocks), *transform.blocks)
    for number, (size, end) in enumerate(zip(transform.blocks, np.cumsum(transform.blocks), strict=True), 1):
        yield encoding.line("BLOCK", number) + encoding.line("XFORM", size, size, code="h")
        yield encoding.numbers(transform.matrix[end - size : end, end - size : end])
    if transform.variance_floor is not None:
        yield encoding.line("VARIANCE", width, code="h") + encoding.numbers(transform.variance_floor)


def _transform_set(transforms: TransformSet, encoding: _Encoding) -> Iterator[bytes]:
    yield encoding.keyword("ADAPTKIND") + (b"TREE\n" if transforms.by_tree else b"BASE\n")
    yield from _base_reference(transforms.base, encoding)
    if parent := transforms.parent:
        yield encoding.keyword("PARENTXFORM")
        yield from [encoding.macro("a", parent.name)] if parent.name else _transform_set(parent, encoding)
    yield encoding.line("XFORMSET") + encoding.keyword("XFORMKIND") + f"{transforms.kind}\n".encode()
    yield encoding.line("NUMXFORMS", len(transforms.transforms))
    for number, transform in enumerate(transforms.transforms, 1):
        yield encoding.line("LINXFORM", number)
        yield from _linear_transform(transform, encoding)
    yield encoding.line("XFORMWGTSET")
    for number, index in enumerate(transforms.assignment, 1):
        yield encoding.line("CLASSXFORM", number, index + 1) + b"\n" * encoding.binary


def write_transforms(path: Path, transforms: TransformSet, binary: bool = False, byte_order: str = ">") -> None:
    """Write a set of transforms. Base classes and a parent are referred to by name, if they have one."""
    encoding = _Encoding(binary, byte_order)
    header = encoding.macro("a", transforms.name or path.name)
    write_bytes(path, b"".join([header, *_transform_set(transforms, encoding)]))
