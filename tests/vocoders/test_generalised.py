"""Spectra whose GAMMA is not 0, against SPTK."""

import numpy as np
import pytest

from ctxtts.analysis.generalised_cepstrum import (
    AllPole,
    as_mel_cepstra,
    generalised_spectra,
    line_spectral_pairs,
    lsp_polynomial,
    stable_lsp,
)
from ctxtts.analysis.libraries import pysptk
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import COEFFICIENTS, FeatureSpec
from ctxtts.vocoders.mlsa.generalised import generalised_postfilter, mglsa_filter
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse, waveform

SPEECH = read_audio(sorted((CORPUS / "wav").iterdir())[0], 16_000)[6000:9200]


def spec_of(gamma=3, coefficients="lsp", order=18):
    return feature_spec(AnalysisSettings(gamma=gamma, coefficients=coefficients, order=order), 16_000)


def cepstra_of(values, spec):
    return np.ascontiguousarray(AllPole.of(values, spec).values(spec.with_coefficients("cepstrum")))


def test_analysis_finds_what_sptk_converges_to():
    padded, taper = np.pad(SPEECH, (200, 400)), pysptk().blackman(400)
    for gamma in (1, 2, 3, 7):
        spec = spec_of(gamma, "cepstrum")
        found = generalised_spectra(SPEECH, spec)[::8]
        frames = [np.pad(padded[80 * t : 80 * t + 400] * taper, (0, 112)) for t in range(0, 40, 8)]
        options = {"etype": 1, "eps": 1e-8, "threshold": 1e-9, "maxiter": 100, "min_det": 0.0}
        expected = np.array([pysptk().mgcep(frame, 18, 0.42, -1 / gamma, **options) for frame in frames])
        as_cepstra = [pysptk().mgc2mgc(frame, 0.42, -1 / gamma, 18, 0.42, 0.0) for frame in expected]
        assert abs(as_mel_cepstra(found, spec) - as_cepstra).max() < 5e-3


@pytest.mark.parametrize("order", [2, 3, 18, 35, 79])
def test_line_spectral_pairs_equal_sptks_and_invert(order):
    lsp = np.pi * (np.arange(1, order + 1) + np.random.default_rng(order).uniform(-0.3, 0.3, (3, order))) / (order + 1)
    polynomial = lsp_polynomial(lsp)
    assert np.allclose(line_spectral_pairs(polynomial), lsp, atol=1e-5)
    if order < 20:
        assert np.allclose(
            [pysptk().lpc2lsp(np.array(row), eps=1e-9, maxiter=40)[1:] for row in polynomial], lsp, atol=1e-4
        )


def test_any_values_give_a_stable_filter_and_good_ones_are_kept():
    wild = np.random.default_rng(0).uniform(-1, 4, (30, 8))
    lsp = stable_lsp(np.vstack([wild, np.full(8, 1.0)]))
    assert (np.diff(lsp, prepend=0, append=np.pi) > 0).all()
    even = np.linspace(0.2, 2.9, 8)[None]
    assert np.allclose(stable_lsp(even), even)


@pytest.mark.parametrize("coefficients", COEFFICIENTS)
@pytest.mark.parametrize("gamma", [1, 3])
def test_the_filter_equals_sptk_sample_by_sample(gamma, coefficients):
    spec = spec_of(gamma, coefficients)
    values, noise = generalised_spectra(SPEECH, spec)[10:14], np.random.default_rng(0).standard_normal(240)
    b = pysptk().mgc2b(cepstra_of(values, spec), 0.42, -1 / gamma)
    b[:, 0], delay, expected = np.exp(b[:, 0]), pysptk().mglsadf_delay(18, gamma), []
    for n, sample in enumerate(noise):
        now = b[n // 80] + (b[n // 80 + 1] - b[n // 80]) * (n % 80) / 80
        expected.append(pysptk().mglsadf(sample * now[0], now, 0.42, gamma, delay))
    assert np.allclose(mglsa_filter(noise, values, spec), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("coefficients", COEFFICIENTS)
def test_the_postfilter_sharpens_and_keeps_the_energy(coefficients):
    spec = spec_of(3, coefficients)
    frame = generalised_spectra(SPEECH, spec)[[20]]
    pair = frame, generalised_postfilter(frame, spec, 0.3)
    before, after = (mglsa_filter(np.eye(1, 4000)[0], np.repeat(each, 50, axis=0), spec) for each in pair)
    assert after @ after == pytest.approx(before @ before, rel=0.01)
    plain, sharp = (np.linalg.norm(as_mel_cepstra(each, spec)[0, 2:]) for each in pair)
    assert sharp > 1.03 * plain


def test_settings_are_stored_compared_and_refused_where_they_cannot_act():
    spec, plain = spec_of(3, "linear-gain-lsp"), spec_of(0)
    assert FeatureSpec.from_json(spec.to_json()) == spec and "gamma" not in plain.to_json()
    assert list(spec.differences(plain)) == ["gamma is 3 against 0"]
    assert list(spec.differences(spec_of())) == ["coefficients is linear-gain-lsp against lsp"]
    for settings in ({"gamma": 3, "vocoder": "world"}, {"gamma": 3, "vocoder": "dsm"}, {"coefficients": "cepstrum"}):
        with pytest.raises(CtxttsError, match=r"analysis\.gamma"):
            feature_spec(AnalysisSettings(**settings), 16_000)


@pytest.mark.parametrize(
    ("made", "told", "cause"),
    [
        (spec_of(3), spec_of(0), "holds line spectral pairs"),
        (spec_of(0), spec_of(3), "does not hold"),
        (spec_of(3, "linear-gain-lsp"), spec_of(3), "not a logarithm"),
    ],
)
def test_a_spectrum_in_another_form_than_stated_is_refused(made, told, cause):
    parameters = analyse(SPEECH, made, (100, 400))
    assert np.isfinite(waveform(parameters, made)).all()
    with pytest.raises(CtxttsError, match=cause):
        waveform(parameters, told)
