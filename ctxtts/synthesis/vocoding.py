"""Waveforms for a folder of natural or generated parameters."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.corpus.excitation import excitation_of, warn_if_missing
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import FULL_SCALE, write_wav
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import MANIFEST, ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import VocoderSettings
from ctxtts.synthesis.speech.timeline import UNSTABLE_PEAK
from ctxtts.synthesis.synthesizer import WaveformSynthesizer
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.specs import check_can_play, learner_of, vocoder_of
from ctxtts.voice.calibration import Contrast

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _VocodingJob:
    """The vocoding of one folder's utterances, in a form that can be sent to worker processes."""

    source: FeatureSource
    out: Path
    excitation: Excitation | None
    settings: VocoderSettings

    def __call__(self, item: tuple[str, bool, float, float, Contrast]) -> float:
        """Write one utterance's WAV file, and return its peak before any scaling down."""
        (utterance, oversmoothed, gain, postfilter, contrast), spec = item, self.source.spec
        parameters = self.source.read(utterance)
        if self.excitation and (learner := learner_of(spec)):
            frames = len(parameters["lf0"])
            parameters |= learner.read_side_parameters(self.source.path, utterance, frames, self.excitation)
        synthesizer = WaveformSynthesizer(spec, self.excitation, self.settings, gain, postfilter, contrast)
        samples = synthesizer.waveform(parameters, oversmoothed)
        samples, peak = within_full_scale(samples, self.source.path, utterance)
        write_wav(self.out / f"{utterance}.wav", samples, self.source.spec.sample_rate)
        return peak


def within_full_scale(samples: np.ndarray, path: Path, name: str) -> tuple[np.ndarray, float]:
    """Return the samples, scaled down if they would clip, and their peak before that.

    Raises FileError, which names `path` and the utterance `name`, if the peak shows that the filter was unstable.
    """
    peak = float(np.abs(samples).max())
    if not peak < UNSTABLE_PEAK:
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
    """Synthesise `out/ID.wav` from each utterance's parameters, and return the paths.

    `source` holds natural or generated parameters, and `ids` of None means all of them. Unless `settings.postfilter` is
    set, the postfilter is the voice's own, and stronger without GV. A waveform that would clip is scaled down. Files
    that ctxtts did not write are replaced only with `overwrite`.
    """
    spec, ids = source.spec, source.ids if ids is None else ids
    names = {stream.name for stream in spec.streams}
    if not spec.vocoder or not names.issuperset(vocoder_of(spec).required_streams):
        raise FileError(source.path, f"no vocoder here takes {spec.vocoder} parameters {sorted(names)}.")
    check_can_play(spec)
    if not ids:
        raise FileError(source.path, "holds no utterances. Fill it with `ctxtts generate` or `ctxtts extract`.")
    for_each(ids, source.frame_count)
    files = claim_wav_files(out, ids, overwrite)

    manifest = source.utterances if isinstance(source, ParameterFolder) else {}
    entries = {utterance: manifest.get(utterance, {}) for utterance in ids}
    items = [
        (name, entry.get("gv") is False and not entry.get("sharp"), *_sound_of(entry, source.path))
        for name, entry in entries.items()
    ]
    excitation = excitation_of(source, ids)
    warn_if_missing(excitation, spec, source.path)
    if isinstance(source, ParameterFolder):
        source = ParameterFolder(source.path, spec)  # Worker processes need not be sent the manifest.
    job = _VocodingJob(source, out, excitation, settings)
    peaks = workers.map(job, items, "vocoding", processes=vocoder_of(spec).holds_gil)
    if loud := [utterance for utterance, peak in zip(ids, peaks, strict=True) if peak >= FULL_SCALE]:
        log.info("turned down so as not to clip: %s", ", ".join(loud))
    return files


def _sound_of(entry: dict[str, Any], folder: Path) -> tuple[float, float, Contrast]:
    """Return the gain, postfilter and contrast of the voice that generated an utterance. Natural ones have none."""
    gain, postfilter = (entry.get("gain", 1.0), entry.get("postfilter", 0.0)) if "gv" in entry else (1.0, 0.0)
    if not ({type(gain), type(postfilter)} <= {int, float} and 0 < gain <= 1000 and 0 <= postfilter <= 1):
        raise FileError(
            folder / MANIFEST, "is damaged (a gain or a postfilter is out of range). Make the folder again."
        )
    try:
        return float(gain), float(postfilter), Contrast.restored(entry)
    except ValueError as error:
        raise FileError(folder / MANIFEST, f"is damaged ({error}). Make the folder again.") from None


def claim_wav_files(out: Path, ids: Iterable[str], overwrite: bool) -> list[Path]:
    """Return the paths `out/ID.wav`. Raises FileError if one is the user's recording, unless `overwrite` is set."""
    check_writable(out, folder=True)
    ownership.claim(files := [out / f"{utterance}.wav" for utterance in ids], ownership.SOUND, overwrite)
    return files
