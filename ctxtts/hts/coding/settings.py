"""The settings of HTK's front end."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ctxtts.formats.htk.kinds import ANON, parse_kind


@dataclass(frozen=True)
class CodingSettings:
    """Each field is the configuration key of that name, with HTK's default. Times are in units of 100 ns."""

    sourceformat: str = "HTK"
    targetkind: int = ANON
    targetrate: float = 0.0
    windowsize: float = 256000.0
    zmeansource: bool = False
    preemcoef: float = 0.97
    usehamming: bool = True
    usepower: bool = False
    numchans: int = 20
    lofreq: float = -1.0
    hifreq: float = -1.0
    numceps: int = 12
    ceplifter: int = 22
    rawenergy: bool = True
    enormalise: bool = True
    escale: float = 0.1
    silfloor: float = 50.0
    deltawindow: int = 2
    accwindow: int = 2
    thirdwindow: int = 2

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "CodingSettings":
        """Return the settings that a program's configuration gives."""
        given = {field.name: config[key] for field in fields(cls) if (key := field.name.upper()) in config}
        return cls(**{**given, "targetkind": parse_kind(config.get("TARGETKIND", "ANON"))})
