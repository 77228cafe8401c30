"""Scoring a folder of listeners' answers."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from ctxtts.evaluation.listening.collection import collect_answers
from ctxtts.evaluation.listening.files import MAX_SCORES, read_key
from ctxtts.evaluation.listening.opinions import Opinion, mean_opinion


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
    """The result of a listening test, with a verdict on each pair of systems, and the paths that were not read."""

    kind: str
    listeners: int
    verdicts: list[Verdict]
    skipped: list[str] = field(default_factory=list)

    def as_json(self) -> str:
        """Return the verdicts as JSON text, with the kind of test, the number of listeners and the skipped paths."""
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
    """Score the listeners' files under `folder` by the test's key, comparing each system with each earlier one."""
    key = read_key(key_file)
    everyone, skipped = collect_answers(folder, key, key_file)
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
    return Outcome(key.kind, len(everyone), verdicts, list(map(str, skipped)))
