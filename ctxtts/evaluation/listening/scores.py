"""Scoring a folder of listeners' answers."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.evaluation.listening.files import REACHES, Answers, Key, read_answers, read_key
from ctxtts.evaluation.listening.opinions import Opinion, mean_opinion
from ctxtts.formats.io.files import files_by_id

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verdict:
    """`counts` are the answers for `system`, for neither, and for `against`. The `opinion` is in favour of `system`."""

    system: str
    against: str
    counts: list[int]
    opinion: Opinion


@dataclass(frozen=True)
class Outcome:
    kind: str
    listeners: int
    verdicts: list[Verdict]

    def as_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    def as_table(self) -> str:
        scope = "over listeners and sentences" if self.listeners > 1 else "for this one listener alone"
        lines = [f"{self.listeners} listener{'s' * (self.listeners > 1)}; 95% intervals {scope}"]
        title, scale, form = ("CMOS", 1, "+.2f") if self.kind == "cmos" else ("lead in points", 100, "+.0f")
        for own in self.verdicts:
            (better, same, worse), found = (
                (f"{100 * count / sum(own.counts):.0f}%" for count in own.counts),
                own.opinion,
            )
            interval = (
                ""
                if found.low is None or found.high is None
                else f" [{scale * found.low:{form}}, {scale * found.high:{form}}]"
            )
            shares = f"better in {better}, alike in {same} and worse in {worse} of {sum(own.counts)} answers"
            lines.append(
                f"{own.system} against {own.against}: {shares}; {title} {scale * found.value:{form}}{interval}"
            )
        return "\n".join(lines)


def score_answers(folder: Path, key_file: Path) -> Outcome:
    key = read_key(key_file)
    everyone = _answers_in(folder, key, key_file)
    rows: dict[tuple[int, int], list[tuple[int, int, str]]] = {}
    for number, answers in enumerate(everyone):
        for pair, score in answers.scores.items():
            sentence, first, second = key.pairs[pair]
            own = rows.setdefault((min(first, second), max(first, second)), [])
            own.append((score if first < second else -score, number, sentence))
    verdicts = []
    for (earlier, later), own in sorted(rows.items()):
        scores, listeners, sentences = map(np.array, zip(*own, strict=True))
        counts, opinion = (
            np.bincount(1 - np.sign(scores), minlength=3).tolist(),
            mean_opinion(scores, listeners, sentences, REACHES[key.kind]),
        )
        verdicts.append(Verdict(key.systems[later], key.systems[earlier], counts, opinion))
    return Outcome(key.kind, len(everyone), verdicts)


def _answers_in(folder: Path, key: Key, key_file: Path) -> list[Answers]:
    files = [folder] if folder.is_file() else files_by_id(folder, frozenset({".json"})).values()
    names, seen = [str(own) for own in files if own.resolve() != key_file.resolve()], dict[str, tuple[str, Answers]]()
    for name, own in for_each(names, lambda file: read_answers(Path(file), key)).items():
        first, earlier = seen.setdefault(own.listener, (name, own))
        if earlier != own:
            raise FileError(name, f"and {first} are by one listener, but differ. Keep the one that they meant.")
        if first != name:
            log.warning("%s is a copy of %s, and counts once", name, first)
        elif len(own.scores) < len(key.pairs):
            log.warning("%s answers only %d of the %d pairs", name, len(own.scores), len(key.pairs))
    if not (found := [own for _, own in seen.values() if own.scores]):
        raise FileError(folder, "holds no answers. Put the listeners' files, answers-*.json, in it.")
    return found
