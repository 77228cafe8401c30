"""Checkpoints for a chain of training steps, which resumes after the last step that is still valid.

A step's key is a hash of its inputs and of the key before it, and names its file. So a changed input leaves
the earlier steps valid, and no record can disagree with the file that it describes. The first key covers the
program itself, so another version's work is never resumed.
"""

import hashlib
import json
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ctxtts.errors import FileError
from ctxtts.formats.io.files import read_text, remove_partial_files, write_text, writing
from ctxtts.runtime.version import program_fingerprint
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import read_model, write_model

log = logging.getLogger(__name__)

_KEY_LENGTH = 16


@dataclass(frozen=True)
class Step:
    """One step from a model to the next. `inputs` is all else that it depends on, and is compared by its `repr`."""

    stage: str
    inputs: object
    run: Callable[[Model], Model]


def digest(*parts: object) -> str:
    """Return a short hash of the `repr` of the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_KEY_LENGTH]


def run_steps(
    folder: Path,
    first: tuple[str, object, Callable[[], Model]],
    steps: Sequence[Step],
    skipped: dict[str, str],
) -> tuple[Model, float]:
    """Run or resume `first` and then all `steps`. Returns the model, and the seconds that they took over all runs.

    `first` is a stage's name, its inputs and a function that makes the initial model. Each stage's last model is kept
    in `folder`. `skipped`, the utterances left out with their reasons, is saved with each, and restored on resuming.
    """
    stages, key, files = [first[0], *(step.stage for step in steps)], program_fingerprint(), []
    for stage, inputs in zip(stages, [first[1], *(step.inputs for step in steps)], strict=True):
        key = digest(key, stage, inputs)
        files.append(folder / f"{stage}-{key}.ctxtts")

    done, model, seconds = _load_latest(files, skipped)
    began = time.monotonic() - seconds
    if model is None:
        model = first[2]()
        _save(files[0], model, skipped, seconds := time.monotonic() - began)
    else:
        log.info("resuming after %s (step %d of %d)", stages[done], done + 1, len(files))
    for number in range(done + 1, len(files)):
        model = steps[number - 1].run(model)
        _save(files[number], model, skipped, seconds := time.monotonic() - began)
        if stages[number - 1] == stages[number]:
            _remove(files[number - 1])
    for stale in set(folder.glob(f"*-{'[0-9a-f]' * _KEY_LENGTH}.ctxtts")).difference(files):
        _remove(stale)
    return model, seconds


def _load_latest(files: Sequence[Path], skipped: dict[str, str]) -> tuple[int, Model | None, float]:
    """Return the number, model and elapsed seconds of the last readable checkpoint, and restore `skipped` from it."""
    for number in reversed(range(len(files))):
        if files[number].exists():
            try:
                model = read_model(files[number])
                record = json.loads(read_text(files[number].with_suffix(".json")))
                skipped.update(record["skipped"])
                return number, model, float(record["seconds"])
            except (FileError, ValueError, TypeError, KeyError):
                log.warning("%s is damaged, and will be made again", files[number])
    return 0, None, 0.0


def _save(file: Path, model: Model, skipped: dict[str, str], seconds: float) -> None:
    write_text(file.with_suffix(".json"), json.dumps({"skipped": skipped, "seconds": seconds}))
    write_model(file, model)


def _remove(file: Path) -> None:
    file.unlink(missing_ok=True)
    file.with_suffix(".json").unlink(missing_ok=True)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock `folder` against other builds. The lock is released when the process ends, however it does."""
    with ExitStack() as held:
        with writing(file := folder / ".lock"):
            lock = held.enter_context(open(file, "a"))
        if _try_lock(lock, folder):
            remove_partial_files(folder)
        yield


def _try_lock(lock: TextIO, folder: Path) -> bool:
    """Take the lock, or return False where there are no locks. Raises FileError if another build holds it."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise FileError(folder, "another build is running here. Wait for it, or choose another folder.") from None
    except OSError:
        log.warning("%s is on a file system without locks, so take care that no other build uses it", folder)
        return False
    return True
