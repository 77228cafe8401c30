"""What extraction notes of each recording in the manifest, and the decisions that follow from it."""

from collections.abc import Iterable, Mapping
from statistics import median_high

from ctxtts.analysis.quality import Quality
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.formats.native.parameter_folder import ParameterFolder

# Takes of CMU ARCTIC lie up to 7 dB from their median, but hardly any lie beyond 5.
_OUTLIER_DB = 8.0
_UNEVEN_DB, _UNEVEN_FRACTION, _EVEN_DB = 5.0, 0.15, 2.0
_FEWEST_TO_LEVEL = 3


def quality_of(folder: ParameterFolder, utterance: str) -> Quality | None:
    """Return the measures of a recording, or None if it holds no speech or was not measured."""
    try:
        return Quality(*(float(folder.utterances[utterance]["quality"][name]) for name in Quality._fields))
    except (KeyError, TypeError, ValueError):
        return None


def speechless(folder: ParameterFolder, ids: Iterable[str]) -> list[str]:
    """Return those of `ids` whose recordings hold only silence or steady noise."""
    return [name for name in ids if folder.utterances.get(name, {}).get("speech") is False]


def keep_spoken(folder: ParameterFolder, ids: Iterable[str], tally: Tally) -> list[str]:
    """Return those of `ids` whose recordings hold speech, and skip the others by name, with a warning.

    Raises CtxttsError if none does.
    """
    ids = list(ids)
    silent = speechless(folder, ids)
    if silent and len(silent) == len(ids):
        raise CtxttsError(
            f"no recording holds speech: there is only silence or steady noise in {silent[0]} and in every other. "
            "Listen to one. Check that the right microphone was on, and any --channel, and record again."
        )
    tally.skip(silent, "the recording holds only silence or steady noise. Record it again, or remove it.")
    return [name for name in ids if name not in tally.skipped]


def level_gains(folder: ParameterFolder, ids: Iterable[str], speakers: Mapping[str, str]) -> dict[str, int]:
    """Return the gain in whole dB for each recording that is to be brought to its speaker's median level.

    They are those over 8 dB away, or, where many are over 5 dB away as after two sessions, all those over 2 dB away.
    """
    by_speaker: dict[str, dict[str, float]] = {}
    for name in ids:
        if quality := quality_of(folder, name):
            by_speaker.setdefault(speakers.get(name, ""), {})[name] = quality.level
    gains: dict[str, int] = {}
    for levels in by_speaker.values():
        if len(levels) < _FEWEST_TO_LEVEL:
            continue
        median = median_high(levels.values())
        far = sum(abs(level - median) > _UNEVEN_DB for level in levels.values())
        limit = _EVEN_DB if far >= max(_FEWEST_TO_LEVEL, _UNEVEN_FRACTION * len(levels)) else _OUTLIER_DB
        gains |= {name: round(median - level) for name, level in levels.items() if abs(median - level) > limit}
    return gains
