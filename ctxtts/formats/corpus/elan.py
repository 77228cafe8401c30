"""Reading of ELAN's annotation format, EAF."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from xml.parsers import expat

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.spoken_text import join_lines
from ctxtts.formats.corpus.textgrid import Interval
from ctxtts.formats.corpus.tiers import Tier

_ADVICE = "Open the file in ELAN, and save it again."
_SECONDS_PER_UNIT = {"milliseconds": 0.001, "PAL-frames": 1 / 25, "NTSC-frames": 1001 / 30_000}
_MOST_REFERENCES = 50


@dataclass
class _Annotation:
    """An annotation's XML attributes, its line and the pieces of its text."""

    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)


class _Document:
    """The time slots and tiers of an EAF file. `slots` are in seconds, or None where they are not aligned."""

    def __init__(self, text: str, path: Path) -> None:
        self.path, self._unit, self._origin = path, 0.001, 0.0
        self.slots: dict[str, float | None] = {}
        self.tiers: list[tuple[dict[str, str], list[_Annotation]]] = []
        self.annotations: dict[str, _Annotation] = {}
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EntityDeclHandler = self._start, self._refuse_entity
        parser.EndElementHandler = lambda name: setattr(parser, "CharacterDataHandler", None)
        self._blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            cause = f"is not well-formed XML ({expat.ErrorString(error.code)}). {_ADVICE}"
            raise FileError(path, cause, error.lineno + self._blank_lines) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _refuse_entity(self, *declaration: object) -> None:
        """Raise FileError at an entity's declaration, so that none is ever expanded or fetched."""
        raise FileError(self.path, "declares an XML entity, which ELAN never does. Remove the DOCTYPE.", self._line)

    def _seconds(self, value: str) -> float:
        if not re.fullmatch(r"-?\d{1,12}(?:\.\d*)?", value.strip()):
            raise FileError(self.path, f"{excerpt(value)} is not a time. Write it in milliseconds.", self._line)
        return float(value) * self._unit

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "HEADER":
            self._unit = _SECONDS_PER_UNIT.get(attributes.get("TIME_UNITS", ""), self._unit)
        elif name == "MEDIA_DESCRIPTOR" and attributes.get("MIME_TYPE", "").startswith("audio"):
            self._origin = self._seconds(attributes.get("TIME_ORIGIN") or "0")
        elif name == "TIME_SLOT":
            value = attributes.get("TIME_VALUE")
            time = max(round(self._origin + self._seconds(value), 6), 0.0) if value else None
            self.slots[attributes.get("TIME_SLOT_ID", "")] = time
        elif name == "TIER":
            self.tiers.append((attributes, []))
        elif name in ("ALIGNABLE_ANNOTATION", "REF_ANNOTATION") and self.tiers:
            self.tiers[-1][1].append(annotation := _Annotation(attributes, self._line))
            self.annotations[attributes.get("ANNOTATION_ID", "")] = annotation
        elif name == "ANNOTATION_VALUE" and self.tiers and self.tiers[-1][1]:
            self._parser.CharacterDataHandler = self.tiers[-1][1][-1].pieces.append

    def anchor(self, annotation: _Annotation) -> tuple[str, str]:
        """Return the two time slots of an annotation, or of the one to which its references lead."""
        target: _Annotation | None = annotation
        for _ in range(_MOST_REFERENCES):
            if target and "ANNOTATION_REF" in target.attributes:
                target = self.annotations.get(target.attributes["ANNOTATION_REF"])
                continue
            first, last = (target.attributes.get(f"TIME_SLOT_REF{end}") if target else None for end in "12")
            if first is not None and last is not None and first in self.slots and last in self.slots:
                return first, last
            break
        cause = "this annotation refers to a time slot or an annotation that is missing, or to itself."
        raise FileError(self.path, f"{cause} {_ADVICE}", annotation.line)


def parse_elan(text: str, path: Path) -> list[Tier]:
    """Return the tiers of an EAF file, with times in seconds from the start of its audio file.

    Annotations that subdivide another, and have no times of their own, are joined into one interval.
    Raises FileError if the XML is malformed, declares entities or has a broken reference.
    """
    document = _Document(text, path)
    bounds = _slot_bounds(document.slots)
    return [
        Tier(
            attributes.get("TIER_ID", ""),
            list(_intervals(document, annotations, bounds)),
            attributes.get("LINGUISTIC_TYPE_REF", ""),
            attributes.get("PARTICIPANT", ""),
            "PARENT_REF" in attributes,
        )
        for attributes, annotations in document.tiers
    ]


def _slot_bounds(slots: dict[str, float | None]) -> dict[str, tuple[float, float]]:
    """Return the earliest and latest time of each slot. An unaligned one lies between its aligned neighbours."""
    bounds, time = {}, 0.0
    for name, value in slots.items():
        time = time if value is None else value
        bounds[name] = time, time
    for name, value in reversed(slots.items()):
        time = time if value is None else value
        bounds[name] = bounds[name][0], max(time, bounds[name][0])
    return bounds


def _intervals(
    document: _Document, annotations: Sequence[_Annotation], bounds: dict[str, tuple[float, float]]
) -> Iterator[Interval]:
    """Yield a tier's intervals, joining annotations that share their slots or meet at an unaligned one."""
    spans: dict[tuple[str, str], list[_Annotation]] = defaultdict(list)
    for annotation in annotations:
        spans[document.anchor(annotation)].append(annotation)
    continuations = {first: (first, last) for first, last in spans if document.slots[first] is None}
    inner = {continuations[last] for _, last in spans if last in continuations}
    for first, last in [span for span in spans if span not in inner]:
        members = _in_order(spans[first, last])
        while following := continuations.pop(last, None):
            members += _in_order(spans[following])
            last = following[1]
        if bounds[last][1] < bounds[first][0]:
            raise FileError(document.path, "this annotation ends before it starts. Mend its times.", members[0].line)
        yield bounds[first][0], bounds[last][1], join_lines("".join(member.pieces).strip() for member in members)


def _in_order(annotations: Sequence[_Annotation]) -> list[_Annotation]:
    """Return annotations of one span in the order of their PREVIOUS_ANNOTATION links, or else in the file's."""
    ordered = []
    for _, group in groupby(annotations, lambda annotation: annotation.attributes.get("ANNOTATION_REF")):
        siblings, chain, previous = list(group), [], None
        after = {sibling.attributes.get("PREVIOUS_ANNOTATION"): sibling for sibling in siblings}
        while sibling := after.pop(previous, None):
            chain.append(sibling)
            previous = sibling.attributes.get("ANNOTATION_ID")
        ordered += chain if len(chain) == len(siblings) else siblings
    return ordered
