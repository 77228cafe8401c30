"""One call of an HTS program: its flags, settings and file arguments."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.lists import read_script
from ctxtts.hts.options.config import number, read_configs, whole
from ctxtts.runtime.parallel import Workers

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Flag(NamedTuple):
    """One flag of a program, with its `meaning` for the help.

    `convert` reads its value, if it takes one. Up to `extra_numbers` more numbers may follow. They are ignored,
    unless `keep_numbers` is set: then the value is a list of the first and the others.
    With `extension`, a second word may follow, and the value is a `TransformFolder`.
    A flag with an `implied` number takes that if none follows it.
    """

    meaning: str
    convert: Callable[[str], Any] | None = None
    extra_numbers: int = 0
    extension: bool = False
    keep_numbers: bool = False
    implied: str | None = None


class TransformFolder(NamedTuple):
    """A folder of transforms, and the extension of their files, if one was given."""

    folder: Path
    extension: str | None

    def file(self, speaker: str) -> Path:
        """Return the file of a speaker's transforms."""
        return self.folder / (f"{speaker}.{self.extension}" if self.extension else speaker)


COMMON = {
    "A": Flag("print the command line"),
    "B": Flag("save in binary"),
    "C": Flag("configuration file", Path),
    "D": Flag("print the configuration"),
    "H": Flag("model file (MMF)", Path),
    "M": Flag("folder for the output", Path),
    "S": Flag("script file that lists more file arguments", Path),
    "T": Flag("trace: 1 prints progress", whole()),
    "V": Flag("print the version"),
}
LABELS = {
    "I": Flag("master label file", Path),
    "L": Flag("folder of label files", Path),
    "X": Flag("extension of label files", str),
}
LABEL_TIMES = {
    "e": Flag("hold each phone to its label's times, give or take X frames if X follows", whole(0, 1000), implied="0")
}
MODEL_FILES = {"d": Flag("folder of one-model files", Path), "x": Flag("extension of one-model files", str)}
DURATION_FILES = {
    "N": Flag("duration model file", Path),
    "n": Flag("folder of one-model duration files", Path),
    "y": Flag("extension of one-model duration files", str),
}
FLOORS = {
    "v": Flag("variance floor, where there is no varFloor macro", number()),
    "w": Flag("MSD weight floor, in units of 1e-5", number(0, 49_999)),
}


@dataclass(frozen=True)
class Call:
    """The parsed command line and configuration of one run. `flags` holds every value of each flag, in order."""

    program: str
    flags: dict[str, list[Any]]
    config: dict[str, Any]
    arguments: list[Path]
    workers: Workers

    def has(self, flag: str) -> bool:
        """Return whether the flag with this letter was given."""
        return flag in self.flags

    def get(self, flag: str, default: Any = None, key: str = "") -> Any:
        """Return the flag's last value, or else the value of the configuration `key`, or else `default`."""
        return self.flags[flag][-1] if flag in self.flags else self.config.get(key, default)

    def every(self, flag: str) -> list[Any]:
        """Return all the values of a flag that may be repeated, in order."""
        return self.flags.get(flag, [])

    def files(self, *names: str, more: str = "") -> list[Path]:
        """Return the file arguments: one for each of `names`, and then at least one of `more`, if that is given.

        Raises CtxttsError, which lists `names` and `more`, if there are too few or too many.
        """
        if len(self.arguments) < len(names) + bool(more) or (not more and len(self.arguments) > len(names)):
            wanted = ", ".join([*names, *([f"then {more}"] if more else [])])
            raise CtxttsError(f"{self.program} takes: {wanted}. It was given {len(self.arguments)} file names.")
        return self.arguments

    @property
    def binary(self) -> bool:
        """Return whether output is binary, by -B or SAVEBINARY."""
        return bool(self.get("B", False, "SAVEBINARY"))

    @property
    def byte_order(self) -> str:
        """Return the byte order of output: "<" with NATURALWRITEORDER, else ">". That of input is detected."""
        return "<" if self.config.get("NATURALWRITEORDER") else ">"


@dataclass(frozen=True)
class Program:
    """An HTS program: its usage, its flags and the function that runs it.

    `modules` are the prefixes, besides its name, of the configuration lines that are meant for it.
    `lacks` has the letters of the common flags that mean nothing to it.
    """

    name: str
    usage: str
    flags: Mapping[str, Flag]
    run: Callable[[Call], None]
    modules: tuple[str, ...] = ()
    lacks: str = ""

    @property
    def all_flags(self) -> dict[str, Flag]:
        """Return its own flags and the common ones that it takes, by letter."""
        return {**{letter: flag for letter, flag in COMMON.items() if letter not in self.lacks}, **self.flags}

    def help(self) -> str:
        """Return the usage line, and a line for each flag."""
        flags = sorted(self.all_flags.items())
        lines = [f"  -{letter}{' X' if flag.convert else '  '}  {flag.meaning}" for letter, flag in flags]
        return "\n".join([f"Usage: {self.name} [flags] {self.usage}", "", *lines])

    def parse(self, words: Sequence[str], workers: Workers) -> Call:
        """Parse the arguments `words`, and read the script files (-S) and configuration files (HCONFIG, -C).

        Raises CtxttsError for an unsupported flag or a bad value.
        """
        known, waiting = self.all_flags, list(reversed(words))
        flags: dict[str, list[Any]] = {}
        arguments = []
        while waiting:
            word = waiting.pop()
            if not word.startswith("-"):
                arguments.append(Path(word))
                continue
            if word[1:] not in known:
                advice = f"Run this step with HTS; `{self.name}` alone lists the supported flags"
                raise CtxttsError(f"{self.name} does not support the flag {excerpt(word)}. {advice}.")
            flags.setdefault(word[1:], []).append(self._value(word, known[word[1:]], waiting))
        arguments += [path for script in flags.get("S", []) for path in read_script(script)]
        configs = [*([Path(os.environ["HCONFIG"])] if os.environ.get("HCONFIG") else []), *flags.get("C", [])]
        modules = {self.name.upper(), "HSHELL", "HMODEL", "HPARM", "HWAVE", "HLABEL", *self.modules}
        return Call(self.name, flags, read_configs(configs, modules), arguments, workers)

    def _value(self, word: str, flag: Flag, waiting: list[str]) -> Any:
        """Pop the value of a flag from the end of `waiting` and convert it, or return True if it takes none."""
        if flag.convert is None:
            return True
        if flag.implied is not None and not (waiting and _NUMBER.fullmatch(waiting[-1])):
            waiting.append(flag.implied)
        if not waiting:
            raise CtxttsError(f"{self.name} {word} needs a value: {flag.meaning}.")
        text = waiting.pop()
        try:
            value = flag.convert(text)
        except ValueError as expected:
            raise CtxttsError(f"{self.name} {word} is {excerpt(text)}, but must be {expected}.") from None
        values = [value]
        while len(values) <= flag.extra_numbers and waiting and _NUMBER.fullmatch(waiting[-1]):
            values.append(float(waiting.pop()))
        if flag.extension:
            value = TransformFolder(value, waiting.pop() if waiting and not waiting[-1].startswith("-") else None)
            if not (waiting and waiting[-1].startswith("-")):
                cause = f"{self.name} {word} cannot be the last flag, since an extension may follow its folder"
                raise CtxttsError(f"{cause}. Move it before another flag.")
        return values if flag.keep_numbers else value


def update_flags(text: str, letters: str = "tmvwaps") -> tuple[str, str]:
    """Return the letters of -u for the acoustic models, and those after "d" for the duration models."""
    acoustic, _, durations = text.partition("d")
    if other := sorted(set(acoustic + durations) - set(letters)):
        raise ValueError(f"made of {', '.join(letters)} and d: {', '.join(other)} is not supported")
    return acoustic, durations
