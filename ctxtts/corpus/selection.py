"""Which utterances a stage works on, and the count of those that it could not use."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ctxtts.errors import CtxttsError, FileError, raise_all

log = logging.getLogger(__name__)
Result = TypeVar("Result")


@dataclass
class Tally:
    """How many utterances a stage was given, and why it skipped each one that it did."""

    read: int
    skipped: dict[str, str] = field(default_factory=dict)

    def skip(self, utterances: Sequence[str], reason: str) -> None:
        """Record and name them. Those already skipped for this reason are not named again."""
        new = [utterance for utterance in utterances if self.skipped.get(utterance) != reason]
        if new:
            log.warning("skipped %s: %s", ", ".join(new), reason)
            self.skipped.update(dict.fromkeys(new, reason))

    @property
    def used(self) -> int:
        return self.read - len(self.skipped)

    def __str__(self) -> str:
        names = f" ({', '.join(self.skipped)})" if self.skipped else ""
        return f"utterances: {self.read} read, {self.used} used, {len(self.skipped)} skipped{names}"


def pair_ids(ids: Sequence[str] | None, places: Sequence[tuple[Path, Iterable[str]]]) -> tuple[list[str], Tally]:
    """The listed ids; or, with no list, those that every place has, with the rest named and skipped."""
    if ids is not None:
        return list(ids), Tally(len(ids))
    present = [(place, set(found)) for place, found in places]
    every = sorted(set().union(*(found for _, found in present)))
    common = [utterance for utterance in every if all(utterance in found for _, found in present)]
    if not common:
        examples = "; ".join(f"{place} has {min(found, default='nothing')}" for place, found in present)
        raise CtxttsError(f"no utterance is in every input ({examples}). The file names must agree.")
    tally = Tally(len(every))
    for place, found in present:
        missing = [utterance for utterance in every if utterance not in found and utterance not in tally.skipped]
        tally.skip(missing, f"missing from {place}. Add the files, or choose utterances with --list.")
    return common, tally


def for_each(ids: Iterable[str], read: Callable[[str], Result]) -> dict[str, Result]:
    """`read(id)` for every id. Bad files are all reported at once."""
    results, problems = {}, []
    for utterance in ids:
        try:
            results[utterance] = read(utterance)
        except FileError as problem:
            problems.append(problem)
    raise_all(problems)
    return results
