"""The methods and vocoders by name. Each is imported when it is first used, which keeps start-up short.

A built-in one is a folder and a line here. Another package adds its own with an entry point in the group
`ctxtts.methods` or `ctxtts.vocoders`; see docs/extending.md.
"""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Generic, TypeVar

from ctxtts.errors import CtxttsError, excerpt, suggestion

if TYPE_CHECKING:
    from ctxtts.methods.base import Method
    from ctxtts.vocoders.base import Vocoder

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """A table from names to objects that are given as "module:attribute". Built-in names cannot be replaced."""

    def __init__(self, noun: str, built_in: dict[str, str]) -> None:
        self.noun, self.built_in = noun, built_in

    def plug_ins(self) -> dict[str, str]:
        """Return the entry points that installed packages offer, by name."""
        from importlib.metadata import entry_points  # It is slow to import, and built-in names do not need it.

        offered = entry_points(group=f"ctxtts.{self.noun}s")
        return {point.name: point.value for point in offered if point.name not in self.built_in}

    def names(self) -> list[str]:
        """Return the built-in names, and then those of plug-ins."""
        return [*self.built_in, *sorted(self.plug_ins())]

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self.plug_ins()

    def find(self, name: str) -> Entry:
        """Import and return the entry of this name. Raises CtxttsError if there is none, or if it is broken."""
        if name in self.built_in:
            return resolve_name(self.built_in[name])
        if (target := self.plug_ins().get(name)) is None:
            raise CtxttsError(f"there is no {self.noun} {excerpt(name)}. {suggestion(name, self.names())}")
        try:
            return resolve_name(target)
        except Exception as error:  # A plug-in may fail in any way.
            cause = f"the {self.noun} {excerpt(name)} cannot be loaded from {target} ({error})"
            raise CtxttsError(f"{cause}. Install its package again, or remove it.") from error


METHODS: Registry[Method] = Registry(
    "method",
    {
        "hard": "ctxtts.methods.hard.method:METHOD",
        "soft": "ctxtts.methods.soft.method:METHOD",
        "shared": "ctxtts.methods.shared.method:METHOD",
        "hmem": "ctxtts.methods.hmem.method:METHOD",
        "fujisaki": "ctxtts.methods.fujisaki.method:METHOD",
        "neural": "ctxtts.methods.neural.method:METHOD",
    },
)

VOCODERS: Registry[Vocoder] = Registry(
    "vocoder",
    {
        "mlsa": "ctxtts.vocoders.mlsa.vocoder:VOCODER",
        "world": "ctxtts.vocoders.world.vocoder:VOCODER",
        "dsm": "ctxtts.vocoders.dsm.vocoder:VOCODER",
        "cd-dsm": "ctxtts.vocoders.dsm.vocoder:CONTEXT_DEPENDENT_VOCODER",
        "mixed": "ctxtts.vocoders.mlsa.bands:VOCODER",
    },
)

LEARNT_FOR = {"mlsa": "dsm"}
"""For a vocoder that learns nothing, the one that takes the same streams and learns the speaker's excitation."""

SUBCOMMANDS = ("ctxtts.methods.fujisaki.subcommand:command", "ctxtts.vocoders.dsm.subcommand:command")
"""The commands that belong to one method or vocoder."""

COMMAND_EXCHANGE = "ctxtts.methods.fujisaki.editing.exchange:CommandExchange"
"""The class behind `generate --commands` and `generate --write-commands`."""

VERSION_1_KEYS = {"fujisaki": "intonation"}
"""The keys under which model files hold the trajectory models of the first release."""

VERSION_1_READERS = {name: f"ctxtts.vocoders.dsm.files:{name}" for name in ("read_excitation", "read_pulses")}
"""The present locations of the functions that the first release offered in `ctxtts.formats.excitation_files`."""

NETWORK_METHOD = "neural"
"""The method that `build --quality best` takes for a large corpus. It names a preset, and the extra that it needs."""
