"""`build --quality`: the presets that ship in the package, and the choice among them by the size of the corpus."""

import logging
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from ctxtts.formats.native.config import read_toml, with_settings
from ctxtts.registry import NETWORK_METHOD
from ctxtts.settings import Config

log = logging.getLogger(__name__)

PRESETS = Path(__file__).parents[1] / "data" / "presets"

NETWORK_MINUTES = 30.0
"""From this much speech on, the network is taken: it costs a few times as much, and is predicted to sound better.

From a few minutes it is predicted to sound better too, but is far less intelligible.
"""


class Preset(NamedTuple):
    """A file of PRESETS, what it builds, and its measured cost in CPU seconds for each minute of speech."""

    name: str
    description: str
    seconds_per_minute: float
    network_seconds_per_minute: float = 0.0


_NETWORK_SECONDS = 600.0  # Its budget of steps ends the training of a large corpus.
_FAST = Preset("fast", "one round of hard trees", 0.5)
_TREES = Preset("best-trees", "HMEM, with soft trees for F0", 4.0)
_NETWORK = Preset(f"best-{NETWORK_METHOD}", "a frame-level network with predicted excitation weights", 2.0, 11.0)


def with_quality(config: Config, minutes: float) -> Config:
    """Return the config with the preset of its quality for so many `minutes` of recordings, and log the choice.

    Settings that the user stated stay as they are. "good" is the defaults.
    """
    if (quality := config.build.quality) == "good":
        return config
    preset = _FAST if quality == "fast" else _best_for(minutes)
    seconds = preset.seconds_per_minute * minutes + min(preset.network_seconds_per_minute * minutes, _NETWORK_SECONDS)
    cost = f"{seconds / 60:.0f} CPU minutes" if seconds > 90 else "a CPU minute or less"
    log.info(
        "quality %s, for %.1f minutes of recordings: %s; expect about %s", quality, minutes, preset.description, cost
    )
    tables = read_toml(PRESETS / f"{preset.name}.toml", "configs/default.toml")[0]
    if kept := [f"{name}.{key}" for name in tables for key in tables[name] if f"{name}.{key}" in config.stated]:
        log.warning("your own %s takes the place of what quality %s would set", " and ".join(kept), quality)
    unstated = {
        name: {key: tables[name][key] for key in tables[name] if f"{name}.{key}" not in kept} for name in tables
    }
    return replace(with_settings(config, unstated), stated=config.stated)


def _best_for(minutes: float) -> Preset:
    if minutes < NETWORK_MINUTES:
        return _TREES
    if find_spec("torch") is None:
        message = "a network would suit this corpus better, but needs PyTorch: `pip install 'ctxtts[%s]'`"
        log.warning(message, NETWORK_METHOD)
        return _TREES
    return _NETWORK
