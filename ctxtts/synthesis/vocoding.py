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
from ctxtts.synthesis.synthesizer import WaveformSynthesizer
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.specs import learner_of, vocoder_of

log = logging.getLogger(__name__)

_UNSTABLE_PEAK = 1000 * FULL_SCALE


@dataclass(frozen=True)
class _Job:
    source: FeatureSource
    out: Path
    excitation: Excitation | None
    settings: VocoderSettings

    def __call__(self, item: tuple[str, bool]) -> float:
        """Write one file, and return its peak before any turning down."""
        (utterance, oversmoothed), spec = item, self.source.spec
        parameters = self.source.read(utterance)
        if self.excitation and (learner := learner_of(spec)):
            frames = len(parameters["lf0"])
            parameters |= learner.read_side_parameters(self.source.path, utterance, frames, self.excitation)
        samples = WaveformSynthesizer(spec, self.excitation, self.settings).waveform(parameters, oversmoothed)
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
    if not spec.vocoder or not names.issuperset(vocoder_of(spec).required_streams):
        raise FileError(source.path, f"no vocoder here takes {spec.vocoder} parameters {sorted(names)}.")
    if not ids:
        raise FileError(source.path, "holds no utterances. Fill it with `ctxtts generate` or `ctxtts extract`.")
    for_each(ids, source.frame_count)
    files = claim_wav_files(out, ids, overwrite)

    made = source.utterances if isinstance(source, ParameterFolder) else {}
    items = [(utterance, made.get(utterance, {}).get("gv") is False) for utterance in ids]
    excitation = excitation_of(source, ids)
    warn_if_missing(excitation, spec, source.path)
    if isinstance(source, ParameterFolder):
        source = ParameterFolder(source.path, spec)  # Worker processes need not be sent the manifest.
    job = _Job(source, out, excitation, settings)
    peaks = workers.map(job, items, "vocoding", processes=vocoder_of(spec).holds_gil)
    if loud := [utterance for utterance, peak in zip(ids, peaks, strict=True) if peak >= FULL_SCALE]:
        log.info("turned down so as not to clip: %s", ", ".join(loud))
    return files


def claim_wav_files(out: Path, ids: Iterable[str], overwrite: bool) -> list[Path]:
    """The files to write. Recordings that are there already are refused."""
    check_writable(out, folder=True)
    ownership.claim(files := [out / f"{utterance}.wav" for utterance in ids], ownership.SOUND, overwrite)
    return files
