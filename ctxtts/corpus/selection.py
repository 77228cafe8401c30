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
    """The count of utterances that a stage was given, in `read`, and the reason for each one that it `skipped`."""

    read: int
    skipped: dict[str, str] = field(default_factory=dict)

    def skip(self, utterances: Sequence[str], reason: str) -> None:
        """Record utterances as skipped, with a warning. Those already skipped for this reason are not named again."""
        new = [utterance for utterance in utterances if self.skipped.get(utterance) != reason]
        if new:
            log.warning("skipped %s: %s", ", ".join(new), reason)
            self.skipped.update(dict.fromkeys(new, reason))

    @property
    def used(self) -> int:
        """The number of utterances that were not skipped."""
        return self.read - len(self.skipped)

    def __str__(self) -> str:
        names = f" ({', '.join(self.skipped)})" if self.skipped else ""
        return f"utterances: {self.read} read, {self.used} used, {len(self.skipped)} skipped{names}"


def pair_ids(ids: Sequence[str] | None, places: Sequence[tuple[Path, Iterable[str]]]) -> tuple[list[str], Tally]:
    """Return the ids to work on, and their tally. Each of `places` is an input's path and the ids that it has.

    With `ids` of None, they are those that every place has, and the rest are skipped with a warning.
    """
    if ids is not None:
        return list(ids), Tally(len(ids))
    present = [(place, set(place_ids)) for place, place_ids in places]
    every = sorted(set().union(*(place_ids for _, place_ids in present)))
    common = [utterance for utterance in every if all(utterance in place_ids for _, place_ids in present)]
    if not common:
        examples = "; ".join(f"{place} has {min(place_ids, default='nothing')}" for place, place_ids in present)
        raise CtxttsError(f"no utterance is in every input ({examples}). The file names must agree.")
    tally = Tally(len(every))
    for place, place_ids in present:
        missing = [utterance for utterance in every if utterance not in place_ids and utterance not in tally.skipped]
        tally.skip(missing, f"missing from {place}. Add the files, or choose utterances with --list.")
    return common, tally


def for_each(ids: Iterable[str], read: Callable[[str], Result]) -> dict[str, Result]:
    """Return `read(id)` for every id, by id. All the FileErrors are raised together at the end."""
    results, problems = {}, []
    for utterance in ids:
        try:
            results[utterance] = read(utterance)
        except FileError as problem:
            problems.append(problem)
    raise_all(problems)
    return results
