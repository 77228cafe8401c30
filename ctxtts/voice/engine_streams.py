"""What the streams of an `.htsvoice` mean. Engines take them by position, and differ on the third.

hts_engine plays it as a low-pass filter, and RHVoice as band aperiodicity.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import read_text
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import LINEAR_GAIN_LSP, LOG_GAIN_LSP, LOW_PASS, FeatureSpec, Stream
from ctxtts.vocoders.mlsa.bands import MIXED, band_filters, pulse_filters
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_USUAL_TYPES = {"mgc": ("MCP", "MGC", "MCEP", "LSP"), "lf0": ("LF0",)}
_RHVOICE_POSTFILTER = 0.4
_NO_TONE, _TONES = "*|NONE/I:*", ("*%/I:*", "*-/I:*")
_MAX_SIDE_BYTES = 1 << 20


def stream_types(path: Path, sizes: dict[str, int], sample_rate: int) -> dict[str, str]:
    """Return the header's type for each stream that can be played, by our name. Any other is left out with a warning.

    `sizes` has the number of static values of each type, in the header's order.
    """
    types = dict(zip(_USUAL_TYPES, sizes, strict=False))
    for (name, kind), meaning in zip(types.items(), ("the spectrum", "log F0"), strict=True):
        if kind.upper() not in _USUAL_TYPES[name]:
            message = "%s: the stream %s is not known, and is taken for %s, as hts_engine would take it"
            log.warning(message, path, excerpt(kind), meaning)
    for kind, size in list(sizes.items())[2:]:
        if kind.upper() not in ("LPF", "BAP"):
            fault = "it is neither a low-pass filter (LPF) nor band aperiodicity (BAP)"
        elif len(types) > 2:
            fault = "an earlier stream already mixes the excitation"
        elif kind.upper() == "BAP":
            fault = _fault_of_bands(path, size, sample_rate)
        else:
            fault = "" if size % 2 else "a low-pass filter needs an odd number of taps"
        if fault:
            log.warning("%s: the stream %s is left out, since %s", path, excerpt(kind), fault)
        else:
            types[kind.lower()] = kind
    return types


def _fault_of_bands(path: Path, count: int, sample_rate: int) -> str:
    """Return why a voice's band aperiodicity cannot be played, or nothing if it can."""
    usual, file = band_filters(sample_rate), path.with_name("bpf.txt")
    if count != len(usual):
        return f"its {count} values are not the {len(usual)} bands that RHVoice has at {sample_rate} Hz"
    if not file.exists():
        log.warning("%s has no bpf.txt beside it, so its band aperiodicity is taken to have RHVoice's bands", path)
        return ""
    try:
        stated = np.array(read_text(file, _MAX_SIDE_BYTES).split(), np.float64)
    except ValueError:
        raise FileError(file, "should hold only numbers. Get the voice again.") from None
    expected = np.r_[usual.shape, usual.ravel()]
    is_usual = stated.shape == expected.shape and np.allclose(stated, expected, 0, 1e-3)
    return "" if is_usual else f"the filters in {file} are not RHVoice's usual ones"


def spectrum_options(path: Path, kind: str, text: str) -> tuple[float, int, str]:
    """Return the alpha, the GAMMA and the form of the coefficients that the spectrum's OPTION line states.

    Raises ValueError if they make no sense.
    """
    pairs = (option.partition("=") for option in text.split(",") if option.strip())
    options = {key.strip(): value for key, _, value in pairs}
    alpha, gamma, log_gain = (float(options.pop(key, 0)) for key in ("ALPHA", "GAMMA", "LN_GAIN"))
    if not gamma.is_integer() or gamma < 0 or log_gain not in (0, 1):
        raise ValueError("GAMMA must be 0 or a whole number N that stands for -1/N, and LN_GAIN must be 0 or 1")
    if kind.upper() == "LSP" and not gamma:
        raise ValueError("it holds line spectral pairs, but states no GAMMA for them")
    if options:
        log.warning("%s: the option %s is not known, and is ignored", path, excerpt(", ".join(options)))
    return alpha, int(gamma), (LOG_GAIN_LSP if log_gain else LINEAR_GAIN_LSP) if gamma else ""


def option_line(spec: FeatureSpec) -> str:
    """Invert `spectrum_options`."""
    generalised = f",GAMMA={spec.gamma},LN_GAIN={int(spec.coefficients == LOG_GAIN_LSP)}" if spec.gamma else ""
    return f"ALPHA={spec.alpha!r}{generalised}"


def engine_postfilter(path: Path, spec: FeatureSpec) -> float:
    """Return the postfilter that the voice's own engine plays it with: none in hts_engine, and `beta` in RHVoice."""
    if spec.vocoder != MIXED:
        return 0.0
    file = path.absolute().parent.parent / "voice.params"
    stated = re.search(r"(?m)^\s*beta\s*=(.*)", read_text(file, _MAX_SIDE_BYTES)) if file.is_file() else None
    if stated and not re.fullmatch(r"-?0?\.[0-9]+|-?0\.?|1\.?0*", stated[1].strip()):
        raise FileError(file, f"beta is {excerpt(stated[1].strip())}, not a number from 0 to 1. Mend it.")
    return max(float(stated[1]), 0.0) if stated else _RHVOICE_POSTFILTER


def with_any_end_tone(model: Model) -> Model:
    """Return one of RHVoice's voices with its question for the end tone NONE made true of every end tone.

    RHVoice's labels give all speech that tone, so its trees use it to tell speech from pauses. They would take a phrase
    that ends in L-L%, as Festival's do, for a pause.
    """
    trees = {name: HardTrees.like(predictor) for name, predictor in model.predictors.items()}
    asked = {pattern for own in trees.values() for question in own.questions for pattern in question.patterns}
    if model.spec.vocoder != MIXED or {pattern for pattern in asked if pattern.endswith("/I:*")} != {_NO_TONE}:
        return model

    def widened(question: Question) -> Question:
        return replace(question, patterns=question.patterns + _TONES * (_NO_TONE in question.patterns))

    changed = {name: replace(own, questions=tuple(map(widened, own.questions))) for name, own in trees.items()}
    return replace(model, predictors=dict(changed))


def with_bands_as_low_pass(model: Model) -> Model:
    """Return a model of hard trees with its band aperiodicity turned into the filters that hts_engine can play.

    A low-pass stream that it already has takes the place of the bands.
    """
    if model.spec.vocoder != MIXED:
        return model
    streams = tuple(stream for stream in model.spec.streams if stream.name != "bap")
    predictors = dict(model.predictors)
    if LOW_PASS not in predictors:
        log.info("the band aperiodicity becomes a low-pass filter for each state, which hts_engine can play")
        trees = HardTrees.like(predictors["bap"])
        taps = pulse_filters(trees.gaussians.mean[:, : model.spec.stream("bap").size], model.spec.sample_rate)
        predictors[LOW_PASS] = replace(trees, gaussians=Gaussians(taps, np.zeros_like(taps), np.ones((len(taps), 1))))
        streams += (Stream(LOW_PASS, taps.shape[1]),)
    return replace(model, spec=replace(model.spec, vocoder="mlsa", streams=streams), predictors=predictors)
