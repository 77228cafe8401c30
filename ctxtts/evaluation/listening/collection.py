"""Collecting the listeners' files from a folder, so that every answer counts once and no file is left out unnamed."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.evaluation.listening.files import Answers, Key, may_hold_answers, read_answers

log = logging.getLogger(__name__)

MOST_FILES = 20_000


def collect_answers(folder: Path, key: Key, key_file: Path) -> tuple[list[Answers], list[Path]]:
    """Return each listener's answers from a folder and its subfolders, or from one file, and the paths skipped.

    Files are known by their content, whatever their names. Raises CtxttsError if any is damaged or of another test.
    """
    if not folder.exists():
        raise FileError(folder, "no such folder. Check the path.")
    files, skipped = _find_files(folder, key_file) if folder.is_dir() else ([folder], [])
    for path in skipped:
        cause = "it is hidden" if path.name.startswith(".") else "it is not an answers file"
        log.warning("skipped %s: %s", path, cause)
    by_listener: dict[str, dict[str, Answers]] = {}
    for name, answers in for_each(map(str, files), lambda file: read_answers(Path(file), key, key_file)).items():
        by_listener.setdefault(answers.listener, {})[name] = answers
    everyone = for_each(by_listener, lambda listener: _merge(by_listener[listener], len(key.pairs))).values()
    if not any(answers.scores for answers in everyone):
        raise FileError(
            folder, "holds no answers. Put the listeners' files, answers-*.json, in it, and unpack any zip."
        )
    return [answers for answers in everyone if answers.scores], skipped


def _find_files(folder: Path, key_file: Path) -> tuple[list[Path], list[Path]]:
    """Return the files under `folder` that may hold answers, and all other paths but the key and audio."""
    files, skipped = [], []
    for count, path in enumerate(_walk(folder, {folder.resolve()})):
        if count >= MOST_FILES:
            raise FileError(folder, f"holds over {MOST_FILES} files. Put the answers in a folder of their own.")
        if not path.name.startswith(".") and may_hold_answers(path):
            files.append(path)
        elif path.suffix != ".wav" and not (path.exists() and path.samefile(key_file)):
            skipped.append(path)
    return files, skipped


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """Yield the files and the hidden folders under `folder`. A folder that links lead to is entered once."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or not path.is_dir():
            yield path
        elif path.resolve() not in visited:
            visited.add(path.resolve())
            yield from _walk(path, visited)


def _merge(files: Mapping[str, Answers], pairs: int) -> Answers:
    """Return one listener's last answer to each pair, from their files by name. The test has `pairs` pairs.

    Raises FileError if two files disagree, and neither answer is known to be the later.
    """
    scores: dict[int, int] = {}
    sources: dict[int, str] = {}
    for name, answers in files.items():
        for pair, score in answers.scores.items():
            source = sources.setdefault(pair, name)
            lead = answers.edits.get(pair, 0) - files[source].edits.get(pair, 0)
            if not lead and scores.setdefault(pair, score) != score:
                advice = 'Keep the one that they meant. If they are by two people, change "listener" in one.'
                raise FileError(name, f"and {source} are by one listener, but differ. {advice}")
            if lead > 0:
                scores[pair], sources[pair] = score, name
    (first, answers), *others = files.items()
    for name, other in others:
        if other.scores == answers.scores:
            log.warning("%s is a copy of %s, and counts once", name, first)
        else:
            log.warning("%s and %s are by one listener, whose last answer to each pair counts once", name, first)
    if len(scores) < pairs:
        log.warning("%s answers only %d of the %d pairs", " with ".join(files), len(scores), pairs)
    return Answers(answers.listener, scores)
