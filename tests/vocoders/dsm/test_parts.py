"""The parts of the DSM vocoders, on synthetic vowels whose closures are known."""

import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly, welch

from ctxtts.analysis.closures import Closures
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.vocoders.dsm.excitation import Blend, DsmExcitation
from ctxtts.vocoders.dsm.noise import colour_noise
from ctxtts.vocoders.dsm.prototypes import PulseSums
from ctxtts.vocoders.dsm.pulses import Pulses, _series, overlap_add
from ctxtts.vocoders.dsm.synthesis import dsm_excitation
from ctxtts.vocoders.mlsa.filter import inverse_mlsa_filter, mlsa_filter
from ctxtts.vocoders.mlsa.residual import Residual
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse

VOWELS = {"a": (730, 1090, 2440, 3400), "i": (300, 2290, 3010, 3600), "u": (330, 870, 2240, 3400)}


def spec_at(rate=16_000):
    return feature_spec(AnalysisSettings(vocoder="dsm"), rate)


def vowel(f0, formants, rate=16_000, seed=0):
    """A second of Rosenberg pulses with vibrato and jitter, through resonators; and the closures in seconds."""
    random, fine, edges = np.random.default_rng(seed), 4 * rate, [0.0]
    while edges[-1] < 1:
        edges.append(edges[-1] + (1 + 0.03 * np.sin(30 * edges[-1]) + 0.003 * random.normal()) / f0)
    phase = np.interp(np.arange(fine) / fine, edges, np.arange(len(edges))) % 1
    closing = np.cos(np.pi / 2 * (phase - 0.85) / 0.15)
    flow = np.where(phase < 0.4, 0, np.where(phase < 0.85, 0.5 - 0.5 * np.cos(np.pi * (phase - 0.4) / 0.45), closing))
    speech = resample_poly(np.gradient(flow), 1, 4)
    for centre in formants:
        radius = np.exp(-np.pi * (60 + 0.04 * centre) / rate)
        speech = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * centre / rate), radius**2], speech)
    return 3000 * (speech / speech.std() + 0.001 * random.normal(size=rate)), np.array(edges)


def residual_of(speech, rate=16_000):
    return Residual.of(speech, analyse(speech, spec_at(rate), (55, 500)), spec_at(rate))


@pytest.mark.slow
@pytest.mark.parametrize("f0", [70, 110, 180, 280, 400])
@pytest.mark.parametrize(("name", "rate"), [("a", 16_000), ("i", 16_000), ("u", 16_000), ("a", 48_000)])
def test_closures_are_found_either_way_up(f0, name, rate):
    speech, true = vowel(f0, VOWELS[name], rate)
    true, both = true[(true > 0.06) & (true < 0.92)], [residual_of(sign * speech, rate).closures for sign in (1, -1)]
    assert both[0].polarity == -both[1].polarity
    for found in both:
        gaps = found.times[None] / rate - true[:, None]
        in_cycle = np.abs(gaps) < 0.5 / f0
        errors = gaps[in_cycle & (in_cycle.sum(axis=1, keepdims=True) == 1)]
        assert len(errors) >= 0.99 * len(true) and errors.std() < 3e-4 and abs(errors.mean()) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_filtering_the_residual_returns_the_recording(rate):
    speech, spec = read_audio(CORPUS / "wav" / "demo_001.opus", rate), spec_at(rate)
    filtering = analyse(speech, spec, (100, 400))["mgc"], spec.alpha, spec.frame_shift
    residual = inverse_mlsa_filter(speech, *filtering)
    assert 0.5 < np.median(np.abs(residual)) / 0.67 < 1.5
    assert np.square(mlsa_filter(residual.astype(np.float32), *filtering) - speech).sum() < 1e-8 * speech @ speech


def test_a_pulse_is_the_fourier_series_of_its_windowed_frame_and_comes_back():
    signal, centre, period = np.random.default_rng(0).normal(size=400), np.array([200.0]), np.array([64.0])
    window = np.blackman(129)[:-1]
    frame = (signal[136:264] - signal[136:264] @ window / window.sum()) * window
    expected = np.fft.rfft(np.fft.ifftshift(frame))[:64]
    real, imaginary = _series(signal, centre, period, np.array([64]), 64).reshape(2, 64)
    np.testing.assert_allclose(real + 1j * imaginary, expected, atol=1e-4)
    back = overlap_add(expected[None], centre, period, np.array([64]), 400)
    np.testing.assert_allclose(back[136:264], np.fft.fftshift(np.fft.irfft(expected, 128)), atol=1e-9)


def test_the_noise_filter_is_scipys():
    white, coefficients = np.random.default_rng(0).normal(size=500), np.array([0.7, -0.9, -0.4, 0.1])
    np.testing.assert_allclose(colour_noise(white, coefficients), lfilter([0.7], np.r_[1, -coefficients[1:]], white))


def test_components_about_prototypes_are_those_of_a_dense_computation():
    random = np.random.default_rng(0)
    blend = Blend(random.integers(1, 6, (3000, 3)), random.dirichlet([0.3] * 3, 3000))
    shares = np.array([np.bincount(*own, minlength=6) for own in zip(*blend, strict=True)])
    pulses = shares @ random.normal(size=(6, 40)) + random.normal(size=(3000, 40)) * 0.9 ** np.arange(40)
    halves = (PulseSums.of(pulses[own], blend.take(own), 6) for own in np.split(np.arange(3000), 2))
    prototypes, components = (next(halves) + next(halves)).solved()
    np.testing.assert_allclose(prototypes[1:], (shares.T @ pulses)[1:] / shares.sum(axis=0)[1:, None], atol=0.1)
    unshrunk = PulseSums.of(pulses, blend, 6).solved(0)[0]
    np.testing.assert_allclose(unshrunk[1:], (shares.T @ pulses)[1:] / shares.sum(axis=0)[1:, None], atol=1e-5)
    expected = np.linalg.svd(pulses - shares @ prototypes, full_matrices=False)[2][:32]
    np.testing.assert_allclose(np.abs((components * expected).sum(axis=1)), 1, atol=1e-3)


@pytest.fixture(scope="module", params=[16_000, 48_000])
def learnt(request):
    """From a vowel at 200 Hz."""
    pulses = Pulses.of(residual_of(vowel(200, VOWELS["a"], request.param)[0], request.param), 4000.0)
    sums = PulseSums.of(pulses.emphasise(np.zeros(84)))
    return DsmExcitation(4000.0, *sums.solved(), *pulses.noise.solved(1 - 8000 / request.param)), spec_at(request.param)


def excited(learnt, f0):
    return dsm_excitation(f0, None, None, *learnt, np.random.default_rng(0))


@pytest.mark.parametrize("f0", [200 / 2**0.5, 200, 200 * 2**0.5, 60])
def test_any_pitch_is_followed_at_unit_power_with_no_hole(learnt, f0):
    signal, rate = excited(learnt, np.full(400, f0)), learnt[1].sample_rate
    spectrum = np.abs(np.fft.rfft(signal * np.hanning(len(signal)), 8 * rate))
    third = np.argmax(spectrum[int(20 * f0) : int(28 * f0)]) / 8 + int(20 * f0) / 8
    assert abs(1200 * np.log2(third / 3 / f0)) < 10
    hertz, power = welch(signal, rate, nperseg=rate // 4)
    bands = np.bincount((hertz / 600).astype(int), power)[: rate // 1300] / 150 * rate / 2
    assert 0.6 < signal.var() < 1.5 and (np.abs(10 * np.log10(bands[:10])) < 6).all()


def test_the_edges_of_voicing_have_no_clicks(learnt):
    f0 = np.tile(np.r_[np.zeros(13), np.full(27, 170.0), np.zeros(2), 170], 8)
    steady, broken = excited(learnt, np.full(len(f0), 170.0)), excited(learnt, f0)
    assert np.abs(broken).max() < 1.3 * np.abs(steady).max()
    assert (np.square(broken).reshape(-1, 2 * learnt[1].frame_shift).mean(axis=1) > 0.25).all()


def test_weights_bring_back_a_second_harmonic_that_comes_and_goes():
    spec, f0, closures = spec_at(), np.full(200, 160.0), np.arange(100.0, 15_900, 100)
    cosines = np.cos(2 * np.pi * np.arange(1, 40)[:, None] * np.arange(16_000) / 100)
    signals = [cosines.sum(axis=0) + (level - 1) * cosines[1] for level in (0.6, 1.0, 1.5)]
    pulses = [Pulses.of(Residual(own, Closures(closures, closures, 1), f0, spec), 4000.0) for own in signals]
    sums = PulseSums.of(np.vstack([own.emphasise(np.zeros(100)) for own in pulses]))
    excitation = DsmExcitation(4000.0, *sums.solved(), *pulses[0].noise.solved(0.5))

    def second_over_third(weights):
        signal = dsm_excitation(f0, weights, None, excitation, spec, np.random.default_rng(0))
        return np.divide(*np.abs(np.fft.rfft(signal))[[320, 480]])

    found = [second_over_third(own.weights(excitation, None, f0 > 0, spec)) for own in pulses]
    np.testing.assert_allclose([*found, second_over_third(None)], [0.6, 1.0, 1.5, 1.03], rtol=0.2)
