"""Loading a waveform or a parameter file as the kind that the configuration asks for."""

import logging
from functools import cache
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk import kinds
from ctxtts.formats.htk.parameters import Parameters, read_parameters
from ctxtts.hts.coding.filter_bank import samples_in, static_coefficients
from ctxtts.hts.coding.qualifiers import convert
from ctxtts.hts.coding.settings import CodingSettings
from ctxtts.streams import TICKS_PER_SECOND

log = logging.getLogger(__name__)


@cache
def _warn_of_drift(ticks: float, sample_rate: int) -> None:
    drift = ticks * sample_rate / TICKS_PER_SECOND / samples_in(ticks, sample_rate) - 1
    if drift > 1e-4:
        cause = f"TARGETRATE is not a whole number of samples at {sample_rate} Hz"
        log.warning("%s, so as in HTK label times will be %.2f%% late. Resample to avoid that.", cause, 100 * drift)


def _code_waveform(path: Path, settings: CodingSettings) -> Parameters:
    """Return the static coefficients of an audio file."""
    from ctxtts.formats.io.audio import inspect_audio, read_audio

    kind = settings.targetkind & (kinds.BASE | kinds.ENERGY | kinds.C0)
    if kind & ~kinds.ENERGY not in (kinds.MFCC, kinds.MFCC | kinds.C0, kinds.FBANK, kinds.MELSPEC):
        advice = "Set TARGETKIND to MFCC, MFCC_0, FBANK or MELSPEC, with any other qualifiers."
        raise CtxttsError(f"making {kinds.kind_name(kind)} from a waveform is not supported. {advice}")
    rate = inspect_audio(path).sample_rate
    values = static_coefficients(read_audio(path, rate), rate, settings)
    _warn_of_drift(settings.targetrate, rate)
    return Parameters(values.astype("f4"), int(settings.targetrate), kind)


def _read_coded(path: Path, settings: CodingSettings) -> Parameters:
    """Return what a parameter file holds, whose frame period must be any TARGETRATE."""
    try:
        stored = read_parameters(path)
    except FileError as error:
        if path.suffix.lower() in (".wav", ".flac", ".sph", ".nist") and path.is_file():
            raise FileError(path, "is not an HTK parameter file. For audio, set SOURCEFORMAT = WAV.") from error
        raise
    if settings.targetrate and abs(settings.targetrate - stored.period) >= 1:
        cause = f"has a frame period of {stored.period}, but TARGETRATE is {settings.targetrate:.0f}"
        raise FileError(path, f"{cause}. Code it again, or correct the setting.")
    return stored


def load_parameters(path: Path, settings: CodingSettings) -> Parameters:
    """Return the frames of a parameter file, or of a waveform if SOURCEFORMAT says so, as the target kind.

    Raises FileError if the file cannot be read, or cannot be made into that kind.
    """
    try:
        return convert((_read_coded if settings.sourceformat == "HTK" else _code_waveform)(path, settings), settings)
    except FileError:
        raise
    except CtxttsError as error:
        raise FileError(path, str(error)) from None
