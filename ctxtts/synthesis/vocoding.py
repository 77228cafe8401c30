"""Waveforms for a folder of natural or generated parameters."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.corpus.excitation import excitation_of, warn_if_missing
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import FULL_SCALE, write_wav
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import VocoderSettings
from ctxtts.streams import DSM_WEIGHTS
from ctxtts.vocoders.dsm.excitation import Excitation
from ctxtts.vocoders.dsm.files import read_blend
from ctxtts.vocoders.waveform import VOCODERS, waveform

log = logging.getLogger(__name__)

USUAL_POSTFILTER = 0.4
_UNSTABLE_PEAK = 1000 * FULL_SCALE


@dataclass(frozen=True)
class _Job:
    source: FeatureSource
    out: Path
    seed: int
    excitation: Excitation | None
    used_weights: int

    def __call__(self, item: tuple[str, float]) -> float:
        """Write one file, and return its peak before any turning down."""
        utterance, postfilter = item
        parameters, blend = self.source.read(utterance), None
        if (weights := parameters.pop(DSM_WEIGHTS, None)) is not None and self.used_weights:
            parameters[DSM_WEIGHTS] = weights[:, : self.used_weights]
        if self.excitation and self.excitation.trees:
            blend = read_blend(self.source.path, utterance, len(parameters["lf0"]), self.excitation)
        samples = waveform(parameters, self.source.spec, postfilter, self.seed, self.excitation, blend)
        samples, peak = within_full_scale(samples, self.source.path, utterance)
        write_wav(self.out / f"{utterance}.wav", samples, self.source.spec.sample_rate)
        return peak


def within_full_scale(samples: np.ndarray, path: Path, name: str) -> tuple[np.ndarray, float]:
    """The samples, turned down if they would clip, and their peak before that."""
    peak = float(np.abs(samples).max())
    if not peak < _UNSTABLE_PEAK:
        raise FileError(path, f"the filter is unstable on {name}. Lower --postfilter, and check the order and alpha.")
    return samples / max(1, peak / (FULL_SCALE - 1)), peak


def vocode(
    source: FeatureSource,
    ids: Sequence[str] | None,
    out: Path,
    settings: VocoderSettings,
    workers: Workers,
    overwrite: bool = False,
) -> list[Path]:
    """Write `out/ID.wav`. Unless it is set, the postfilter acts on parameters generated without GV alone."""
    spec, ids = source.spec, source.ids if ids is None else ids
    names = {stream.name for stream in spec.streams}
    if spec.vocoder not in VOCODERS or not names >= {
        "mgc",
        "lf0",
        *(["bap"] if spec.vocoder == "world" else []),
    }:
        raise FileError(source.path, f"no vocoder here takes {spec.vocoder} parameters {sorted(names)}.")
    if not ids:
        raise FileError(source.path, "holds no utterances. Fill it with `ctxtts generate` or `ctxtts extract`.")
    for_each(ids, source.frame_count)
    files = claimed_sounds(out, ids, overwrite)

    made = source.utterances if isinstance(source, ParameterFolder) else {}
    flat = {utterance for utterance in ids if made.get(utterance, {}).get("gv") is False}
    strength = settings.postfilter
    items = [(own, USUAL_POSTFILTER * (own in flat) if strength is None else strength) for own in ids]
    excitation = excitation_of(source, ids)
    warn_if_missing(excitation, spec, source.path)
    if isinstance(source, ParameterFolder):
        source = ParameterFolder(source.path, spec)  # Worker processes need not be sent the manifest.
    peaks = workers.map(
        _Job(source, out, settings.seed, excitation, settings.used_weights),
        items,
        "vocoding",
        processes=spec.vocoder == "world",
    )
    if loud := [utterance for utterance, peak in zip(ids, peaks, strict=True) if peak >= FULL_SCALE]:
        log.info("turned down so as not to clip: %s", ", ".join(loud))
    return files


def claimed_sounds(out: Path, ids: Iterable[str], overwrite: bool) -> list[Path]:
    """The files to write. Recordings that are there already are refused."""
    check_writable(out, folder=True)
    ownership.claim(files := [out / f"{utterance}.wav" for utterance in ids], ownership.SOUND, overwrite)
    return files
