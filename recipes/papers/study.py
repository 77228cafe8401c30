"""What the scripts of this folder share: their arguments, their kept results, the tuned baseline and the tables."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import click

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.cross_validation import AlignedCorpus
from ctxtts.evaluation.held_out import HeldOut, Paired
from ctxtts.evaluation.metrics import METRICS
from ctxtts.formats.native.config import read_config, with_settings
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config

MCD, F0, VOICING, DURATION = METRICS
METRIC_OF = {"mgc": MCD, "lf0": F0, "dur": DURATION}
_FOLDS = 3
_CASES = (
    "Write each case as FOLDER:SIZE, such as slt:100: a folder from prepare.sh and a count of training sentences. "
    "To save time, slt:100:1 runs only the first of the three folds."
)
_FACTORS = {"mgc": (0.35, 0.5, 0.7), "lf0": (0.7, 1, 1.4, 2, 2.8, 4, 5.6), "dur": (0.25, 0.35, 0.5, 0.7, 1, 1.4)}


def settings(name: str | None = None, **sections: Mapping[str, Any]) -> Config:
    """Return the defaults, or a file of configs/, with these changes."""
    config = read_config(Path(__file__).parents[2] / "configs" / f"{name}.toml") if name else Config()
    return with_settings(config, sections)


@cache
def _opened(folder: Path) -> AlignedCorpus:
    return AlignedCorpus.open(folder, Workers())


@dataclass(frozen=True)
class Case:
    """A folder from prepare.sh, the number of sentences to train on, and how many of the test folds to run."""

    folder: Path
    size: int
    folds: int = _FOLDS

    def __str__(self) -> str:
        return f"{self.folder.name}, {self.size}" + f", {self.folds} of {_FOLDS} folds" * (self.folds < _FOLDS)

    @property
    def corpus(self) -> AlignedCorpus:
        """The aligned corpus, which is read once."""
        return _opened(self.folder)

    def kept(self, name: str, measure: Callable[[], HeldOut]) -> HeldOut:
        """Return the errors that are kept under this name, measuring them first if there are none."""
        file = self.folder / "results" / f"{name}-{self.size}.npz"
        if not file.exists():
            errors = measure()
            file.parent.mkdir(exist_ok=True)
            errors.write(unfinished := file.with_suffix(".partial.npz"))
            unfinished.replace(file)
        return HeldOut.read(file)

    def errors(self, name: str, stream: str, method: str, config: Config, split: str = "test") -> HeldOut:
        """Return the cross-validated errors of one stream under a method."""

        def measure(number: int) -> HeldOut:
            fold = self.corpus.folds(self.size, split, _FOLDS)[number]
            return self.corpus.cross_validate({stream: method}, config, [fold])

        numbers = range(1 if split == "dev" else self.folds)
        return HeldOut.joined(self.kept(f"{stream}-{name}-{split}{n}", partial(measure, n)) for n in numbers)

    def tuned_hard(self, stream: str, offsets: bool) -> HeldOut:
        """Return the errors of the hard trees whose MDL factor is best on the development sentences."""

        def at(factor: float, split: str) -> HeldOut:
            config = settings(clustering={"mdl_factor": factor, "offsets": offsets})
            return self.errors(f"hard{factor}{'-offsets' * offsets}", stream, "hard", config, split)

        return at(min(_FACTORS[stream], key=lambda factor: at(factor, "dev").value(METRIC_OF[stream])), "test")


def command(main: Callable[[list[Case]], None]) -> click.Command:
    """Make a script of a function of cases."""

    @click.command(help=f"{main.__doc__}\n\n{_CASES}")
    @click.argument("cases", nargs=-1, required=True)
    def run(cases: Sequence[str]) -> None:
        parsed = [re.fullmatch(r"(.+?):(\d+)(?::([1-3]))?", case) for case in cases]
        if not all(parsed):
            raise click.UsageError(_CASES)
        try:
            main([Case(Path(found[1]), int(found[2]), int(found[3] or _FOLDS)) for found in parsed if found])
        except CtxttsError as error:
            raise click.ClickException(str(error)) from None

    return run


def print_row(*cells: object, is_header: bool = False) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * is_header, flush=True)


def verdict(claim: str, found: Mapping[str, Paired]) -> str:
    """Return a sentence on a claim of less error. It holds in a case whose whole interval is below zero."""
    groups: dict[str, list[str]] = {"holds": [], "is not shown": [], "is reversed": []}
    for case, pair in found.items():
        low, high = pair.difference.low, pair.difference.high
        groups["holds" if high < 0 else "is reversed" if low > 0 else "is not shown"].append(f"({case})")
    return f"{claim}: " + "; ".join(f"{word} on {' '.join(cases)}" for word, cases in groups.items() if cases) + "."
