"""The names of the files that go with an acoustic MMF, since an HTS voice is several files."""

import re
from dataclasses import dataclass
from pathlib import Path

from ctxtts.streams import DURATION

ACOUSTIC = "cmp"
SPARE = re.compile(r"spare[0-9]+")
"""The names of the models that only hold leaves which no listed context reaches."""


def is_mmf_name(path: Path) -> bool:
    """Return whether a file of this name is meant to be an MMF, as `a.mmf` and `a.mmf.1mix` are."""
    return ".mmf" in (suffix.lower() for suffix in path.suffixes)


@dataclass(frozen=True)
class MmfFiles:
    """The files of the voice whose acoustic MMF is `acoustic`.

    Beside `cmp.mmf` they are `dur.mmf`, `mgc.inf` and so on. Beside `NAME.mmf` they are `NAME.dur.mmf`, `NAME.mgc.inf`
    and so on, so that one folder can hold many.
    """

    acoustic: Path

    @property
    def prefix(self) -> str:
        """What the names of the other files begin with."""
        name = self.acoustic.name
        return "" if name == f"{ACOUSTIC}.mmf" else re.sub(r"(?i)\.mmf(?=\.|$)", "", name) + "."

    def beside(self, name: str) -> Path:
        """Return this voice's file of the kind `name`, such as "mgc.inf"."""
        return self.acoustic.with_name(self.prefix + name)

    @property
    def recipe_durations(self) -> Path:
        """Where HTS's recipes keep the duration MMF of `cmp/NAME.mmf`: in `dur/NAME.mmf`."""
        return self.acoustic.absolute().parent.parent / DURATION / self.acoustic.name

    def mmf(self, kind: str) -> Path:
        """Return the MMF of the set "cmp", "dur" or "gv"."""
        in_recipe = self.acoustic.absolute().parent.name == ACOUSTIC and self.recipe_durations.parent.is_dir()
        if kind == DURATION and in_recipe:
            return self.recipe_durations
        return self.acoustic if kind == ACOUSTIC else self.beside(f"{kind}.mmf")

    @property
    def model_list(self) -> Path:
        """The list of the models, which is the same for each set."""
        return self.beside("full.list" if not self.prefix else "list")

    @property
    def analysis(self) -> Path:
        """The note of the analysis, which HTS's files do not state. They can be used without it."""
        return self.beside("analysis.json")

    def trees(self, endings: str = "") -> list[Path]:
        """Return the tree files that exist under this voice's names, with any of the `endings`, a pattern, added."""
        own = re.compile(rf"{re.escape(self.prefix)}\w+\.inf{endings}")
        return sorted(file for file in self.acoustic.parent.glob("*.inf*") if own.fullmatch(file.name))
