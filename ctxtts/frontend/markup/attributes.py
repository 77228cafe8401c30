"""The values of SSML's `prosody` and `break`. A value that cannot be obeyed raises ValueError, which says why."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

from ctxtts.errors import excerpt
from ctxtts.frontend.markup.items import Break, Prosody

LONGEST_BREAK = 60.0
_RATES = {"x-slow": 0.5, "slow": 0.75, "medium": 1.0, "default": 1.0, "fast": 1.35, "x-fast": 1.8}
_SEMITONES = {"x-low": -6.0, "low": -3.0, "medium": 0.0, "default": 0.0, "high": 3.0, "x-high": 6.0}
_GAINS = {"silent": 0.0, "x-soft": 0.25, "soft": 0.5, "medium": 1.0, "default": 1.0, "loud": 1.5, "x-loud": 2.0}
_BREAKS = {"none": 0.0, "x-weak": 0.05, "weak": 0.15, "medium": None, "strong": 0.7, "x-strong": 1.2}
_QUANTITY = re.compile(r"([-+]?)([0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+) ?([a-z%]*)")


def _quantity(name: str, value: str, units: tuple[str, ...], examples: str) -> tuple[bool, float, str]:
    """Return whether a value has a sign, its number, and its unit in lower case."""
    match = _QUANTITY.fullmatch(value.lower())
    if not match or match[3] not in units:
        raise ValueError(f"{name} cannot be {excerpt(value)}. Write it as in {examples}.")
    return bool(match[1]), float(match[1] + match[2]), match[3]


def _with_rate(outer: Prosody, value: str) -> Prosody:
    if value.lower() in _RATES:
        return replace(outer, rate=_RATES[value.lower()])
    is_signed, number, unit = _quantity("rate", value, ("%", ""), "80%, +10% or slow")
    rate = outer.rate * (is_signed + (number / 100 if unit else number))
    if not 0.1 <= rate <= 10:
        raise ValueError(f"rate {excerpt(value)} takes the speed outside 10% to 1000% of the voice's own.")
    return replace(outer, rate=rate)


def _with_pitch(outer: Prosody, value: str) -> Prosody:
    if value.lower() in _SEMITONES:
        return replace(outer, semitones=_SEMITONES[value.lower()], added_hertz=0.0, median_hertz=None)
    is_signed, number, unit = _quantity("pitch", value, ("st", "%", "hz"), "+2st, -10%, +20Hz, 150Hz or high")
    if unit == "hz" and is_signed:
        inner = replace(outer, added_hertz=outer.added_hertz + number)
    elif unit == "hz":
        inner = replace(outer, semitones=0.0, added_hertz=0.0, median_hertz=number)
    else:
        change = number if unit == "st" else 12 * math.log2(max(is_signed + number / 100, 1e-9))
        inner = replace(outer, semitones=outer.semitones + change)
    is_audible = inner.median_hertz is None or 20 <= inner.median_hertz <= 1000
    if abs(inner.semitones) > 36 or abs(inner.added_hertz) > 1000 or not is_audible:
        raise ValueError(f"pitch {excerpt(value)} is too far from speech. Stay within 36 semitones, and 20 to 1000 Hz.")
    return inner


def _with_volume(outer: Prosody, value: str) -> Prosody:
    if value.lower() in _GAINS:
        return replace(outer, gain=_GAINS[value.lower()])
    is_signed, number, unit = _quantity("volume", value, ("db", "%", ""), "-6dB, +20% or soft")
    if unit == "db":
        gain = outer.gain * 10 ** (min(number, 200) / 20)
    elif unit:
        gain = outer.gain * (is_signed + number / 100)
    else:  # SSML 1.0 has a scale from 0 to 100.
        gain = outer.gain * is_signed + number / 100
    if not 0 <= gain <= 16:
        raise ValueError(f"volume {excerpt(value)} takes the level outside silence to +24dB.")
    return replace(outer, gain=gain)


def prosody_of(attributes: Mapping[str, str], outer: Prosody) -> Prosody:
    """Return the prosody inside a `prosody` tag. Numbers change the `outer` prosody, and names replace it."""
    for name, change in (("rate", _with_rate), ("pitch", _with_pitch), ("volume", _with_volume)):
        outer = change(outer, attributes[name].strip()) if name in attributes else outer
    return outer


def break_of(attributes: Mapping[str, str]) -> Break:
    """Return the pause that a `break` tag asks for. Its time counts before its strength."""
    if (strength := attributes.get("strength", "medium").strip().lower()) not in _BREAKS:
        raise ValueError(f"strength cannot be {excerpt(strength)}. Choose from: {', '.join(_BREAKS)}.")
    if "time" not in attributes:
        return Break(_BREAKS[strength])
    time = attributes["time"].strip()
    _, number, unit = _quantity("time", "0s" if time == "0" else time, ("s", "ms"), "500ms or 2s")
    if not 0 <= (seconds := number / 1000 if unit == "ms" else number) <= LONGEST_BREAK:
        raise ValueError(f"time cannot be {excerpt(time)}. A break lasts from 0 to {LONGEST_BREAK:g} s.")
    return Break(seconds)
