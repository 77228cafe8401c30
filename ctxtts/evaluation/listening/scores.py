"""Scoring a folder of listeners' answers."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.evaluation.listening.files import MAX_SCORES, Answers, Key, read_answers, read_key
from ctxtts.evaluation.listening.opinions import Opinion, mean_opinion
from ctxtts.formats.io.files import files_by_id

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verdict:
    """The result of comparing two systems.

    `counts` are the numbers of answers that favour `system`, neither, and `against`. A positive `opinion` favours
    `system`.
    """

    system: str
    against: str
    counts: list[int]
    opinion: Opinion


@dataclass(frozen=True)
class Outcome:
    """The result of a listening test, with a verdict on each pair of systems."""

    kind: str
    listeners: int
    verdicts: list[Verdict]

    def as_json(self) -> str:
        """Return the verdicts as JSON text, with the kind of test and the number of listeners."""
        return json.dumps(asdict(self), indent=2)

    def as_table(self) -> str:
        """Return a line for each verdict, with its CMOS or its lead in percentage points and the 95% interval."""
        scope = "over listeners and sentences" if self.listeners > 1 else "for this one listener alone"
        lines = [f"{self.listeners} listener{'s' * (self.listeners > 1)}; 95% intervals {scope}"]
        title, scale, form = ("CMOS", 1, "+.2f") if self.kind == "cmos" else ("lead in points", 100, "+.0f")
        for verdict in self.verdicts:
            better, same, worse = (f"{100 * count / sum(verdict.counts):.0f}%" for count in verdict.counts)
            opinion = verdict.opinion
            interval = (
                ""
                if opinion.low is None or opinion.high is None
                else f" [{scale * opinion.low:{form}}, {scale * opinion.high:{form}}]"
            )
            percentages = f"better in {better}, alike in {same} and worse in {worse} of {sum(verdict.counts)} answers"
            mean = f"{title} {scale * opinion.value:{form}}{interval}"
            lines.append(f"{verdict.system} against {verdict.against}: {percentages}; {mean}")
        return "\n".join(lines)


def score_answers(folder: Path, key_file: Path) -> Outcome:
    """Score the listeners' files in `folder` by the test's key, comparing each system with each earlier one."""
    key = read_key(key_file)
    everyone = _read_all_answers(folder, key, key_file)
    rows: dict[tuple[int, int], list[tuple[int, int, str]]] = {}
    for number, answers in enumerate(everyone):
        for pair, score in answers.scores.items():
            sentence, first, second = key.pairs[pair]
            pair_rows = rows.setdefault((min(first, second), max(first, second)), [])
            pair_rows.append((score if first < second else -score, number, sentence))
    verdicts = []
    for (earlier, later), pair_rows in sorted(rows.items()):
        scores, listeners, sentences = map(np.array, zip(*pair_rows, strict=True))
        counts = np.bincount(1 - np.sign(scores), minlength=3).tolist()
        opinion = mean_opinion(scores, listeners, sentences, MAX_SCORES[key.kind])
        verdicts.append(Verdict(key.systems[later], key.systems[earlier], counts, opinion))
    return Outcome(key.kind, len(everyone), verdicts)


def _read_all_answers(folder: Path, key: Key, key_file: Path) -> list[Answers]:
    """Return each listener's answers from a folder or a single file, counting copies of a file once."""
    files = [folder] if folder.is_file() else files_by_id(folder, frozenset({".json"})).values()
    names = [str(file) for file in files if file.resolve() != key_file.resolve()]
    seen: dict[str, tuple[str, Answers]] = {}
    for name, answers in for_each(names, lambda file: read_answers(Path(file), key)).items():
        first, earlier = seen.setdefault(answers.listener, (name, answers))
        if earlier != answers:
            raise FileError(name, f"and {first} are by one listener, but differ. Keep the one that they meant.")
        if first != name:
            log.warning("%s is a copy of %s, and counts once", name, first)
        elif len(answers.scores) < len(key.pairs):
            log.warning("%s answers only %d of the %d pairs", name, len(answers.scores), len(key.pairs))
    if not (everyone := [answers for _, answers in seen.values() if answers.scores]):
        raise FileError(folder, "holds no answers. Put the listeners' files, answers-*.json, in it.")
    return everyone
