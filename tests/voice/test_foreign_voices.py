"""Voices made elsewhere: their streams, their GAMMA, their postfilter, and mixes of them."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import firwin, kaiserord, welch

from ctxtts.analysis.generalised_cepstrum import stable_lsp
from ctxtts.api import Synthesizer, load_model
from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.vocoders.mlsa.bands import band_aperiodicity
from ctxtts.vocoders.mlsa.generalised import generalised_postfilter
from ctxtts.voice.htsvoice import read_htsvoice, write_htsvoice
from ctxtts.voice.interpolation import interpolate
from tests.conftest import program, refusal, succeed
from tests.reference.helpers import floats
from tests.voice.small_voices import LABELS, VOWELS, chain, small_voice

OTHER_QUESTIONS = ("*+n=*", "*+dh=*"), ("*-eh+*", "*-n+*")


def written(path, voice, third="LPF"):
    path.parent.mkdir(exist_ok=True)
    write_htsvoice(path, voice)
    header, marker, data = path.read_bytes().partition(b"[DATA]")
    path.write_bytes(header.replace(b"LPF", third.encode()) + marker + data)
    return path


def rhvoice(folder, bap, patterns=VOWELS):
    """A voice laid out as RHVoice's are, whose filters SciPy designs."""
    voice = written(folder / "16000" / "voice.data", small_voice(patterns, third=bap), "BAP")
    taps, shape = kaiserord(60, 1000 / 8000)
    bands = [1000], [1000, 2000], [2000, 4000], [4000, 6000], [6000]
    options = {"fs": 16_000, "window": ("kaiser", shape), "scale": False}
    filters = [firwin(taps | 1, edges, pass_zero=edges == [1000], **options) for edges in bands]
    np.savetxt(voice.with_name("bpf.txt"), np.r_[5, taps | 1, np.ravel(filters)])
    return voice


def speak(voice, folder, *flags):
    """The parameters, the samples and the warnings."""
    arguments = "--model", voice, "--labels", LABELS, "--out", folder / "gen", "--wav", folder / "wav", "--overwrite"
    warnings = succeed("generate", *arguments, *flags).stderr
    samples = soundfile.read(folder / "wav" / f"{LABELS.stem}.wav")[0]
    return ParameterFolder.open(folder / "gen").read(LABELS.stem), samples, warnings


def engine(folder, *flags):
    outputs = "-om", folder / "e.mgc", "-of", folder / "e.lf0", "-ow", folder / "e.wav"
    subprocess.run([program("hts_engine"), *map(str, (*flags, *outputs, LABELS))], check=True)
    parameters = {"mgc": floats(folder / "e.mgc", 11), "lf0": floats(folder / "e.lf0", 1)}
    return parameters, soundfile.read(folder / "e.wav")[0]


def band_levels(samples):
    return 10 * np.log10(welch(samples, nperseg=256)[1][:128].reshape(8, -1).sum(axis=1))


def assert_same_speech(found, expected, decibels=0.5):
    assert all(np.allclose(found[0][name], expected[0][name], 1e-5, 1e-4) for name in ("mgc", "lf0"))
    gaps = abs(band_levels(found[1]) - band_levels(expected[1]))
    assert gaps[:-1].max() < decibels and gaps[-1] < 2  # Our pulses fall between samples, which dulls the very top.


def test_band_aperiodicity_puts_noise_in_its_bands_and_keeps_the_level(tmp_path):
    voice = rhvoice(tmp_path, [-40, 0, -40, 2, -40])
    parameters, samples, warnings = speak(voice, tmp_path, "--postfilter", 0)
    assert "warning" not in warnings
    f0 = np.exp(parameters["lf0"][:, 0].astype(float))
    found = np.median(band_aperiodicity(samples, f0, load_model(voice).spec), axis=0)
    assert found[[1, 3]].min() > -3 and found[[0, 2, 4]].max() < -5
    pulses = speak(rhvoice(tmp_path, [-99] * 5), tmp_path, "--postfilter", 0)[1]
    assert abs(band_levels(samples) - band_levels(pulses)).max() < 1.5


@pytest.mark.external
def test_hts_engine_plays_exported_band_aperiodicity(tmp_path):
    voice, out = rhvoice(tmp_path, [-30, -10, -3, -3, 0]), tmp_path / "v.htsvoice"
    succeed("export", "--model", voice, "--format", "htsvoice", "--out", out)
    assert_same_speech(speak(voice, tmp_path, "--postfilter", 0), engine(tmp_path, "-m", out), 1.0)


def test_rhvoice_keeps_its_postfilter_and_takes_festivals_end_tones(tmp_path):
    voice = rhvoice(tmp_path, [-9] * 5, [("*|NONE/I:*",)])
    assert load_model(voice).postfilter == 0.4
    (tmp_path / "voice.params").write_text("gain=1.0\r\nbeta=0.25\r\n")
    model = load_model(voice)
    rows = model.tables(Contexts(f"a-b+c|{tone}/I:1" for tone in ("NONE", "L-L%", "H-", "0", "x")))["mgc"].rows
    assert model.postfilter == 0.25 and (rows[:, 0] == rows[0, 0]).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize(
    ("kind", "size", "cause"), [("VIB", 3, "neither"), ("BAP", 25, "not the 5 bands"), ("LPF", 4, "odd number")]
)
def test_a_stream_that_is_not_understood_is_left_out_with_a_warning(tmp_path, caplog, kind, size, cause):
    model = read_htsvoice(written(tmp_path / "v", small_voice(third=[-9] * size), kind))
    assert model.spec == small_voice().spec and f"'{kind}' is left out" in caplog.text and cause in caplog.text


def test_bands_that_are_not_known_to_be_rhvoices_are_warned_of(tmp_path, caplog):
    voice = rhvoice(tmp_path, [-9] * 5)
    np.savetxt(filters := voice.with_name("bpf.txt"), np.r_[5, 61, np.zeros(305)])
    assert "bap" not in read_htsvoice(voice).predictors and "not RHVoice's usual" in caplog.text
    filters.unlink()
    assert "bap" in read_htsvoice(voice).predictors and "has no bpf.txt" in caplog.text


@pytest.mark.external
def test_a_voice_made_without_gv_gets_no_postfilter_as_in_hts_engine(tmp_path):
    voice = written(tmp_path / "v.htsvoice", small_voice())
    expected = engine(tmp_path, "-m", voice)
    assert_same_speech(found := speak(voice, tmp_path), expected)
    said = next(Synthesizer(load_model(voice)).audio(read_labels(LABELS)))
    assert abs(said - 32768 * found[1]).max() <= 1
    assert abs(band_levels(speak(voice, tmp_path, "--postfilter", 0.4)[1]) - band_levels(expected[1])).max() > 2


@pytest.mark.external
@pytest.mark.parametrize(("gamma", "coefficients"), [(1, "lsp"), (3, "lsp"), (2, "linear-gain-lsp")])
@pytest.mark.slow
def test_line_spectral_pairs_play_as_in_hts_engine_and_are_exported(tmp_path, gamma, coefficients):
    voice = written(tmp_path / "v.htsvoice", small_voice(gamma=gamma, coefficients=coefficients))
    assert_same_speech(speak(voice, tmp_path), engine(tmp_path, "-m", voice))
    found, expected = speak(voice, tmp_path, "--postfilter", 0.3), engine(tmp_path, "-m", voice, "-b", 0.7)
    sharpened = generalised_postfilter(found[0]["mgc"], load_model(voice).spec, 0.3)
    # The engine writes them after its postfilter, and sets the gain before it pushes close ones apart.
    assert np.median(abs(sharpened[:, 0] / expected[0]["mgc"][:, 0] - 1)) < 0.01
    found[0]["mgc"] = np.column_stack([expected[0]["mgc"][:, 0], stable_lsp(sharpened[:, 1:])])
    assert_same_speech(found, expected, 0.8)
    succeed("export", "--model", voice, "--format", "htsvoice", "--out", tmp_path / "again")
    assert np.array_equal(engine(tmp_path, "-m", tmp_path / "again", "-b", 0.7)[1], expected[1])


def test_an_mmf_is_told_its_gamma_by_the_config(tmp_path):
    voice = written(tmp_path / "v.htsvoice", small_voice(gamma=3, coefficients="linear-gain-lsp"))
    expected = speak(voice, tmp_path)[1]
    succeed("export", "--model", voice, "--format", "mmf", "--labels", LABELS, "--out", tmp_path / "mmf")
    assert abs(speak(tmp_path / "mmf", tmp_path, "--postfilter", 0)[1] - expected).max() < 1e-3
    (tmp_path / "mmf" / "features.json").unlink()
    (config := tmp_path / "c.toml").write_text('[analysis]\ngamma = 3\ncoefficients = "linear-gain-lsp"\n')
    assert abs(speak(tmp_path / "mmf", tmp_path, "--postfilter", 0, "--config", config)[1] - expected).max() < 1e-3


@pytest.mark.external
def test_voices_of_different_trees_mix_as_in_hts_engine(tmp_path):
    one, other = written(tmp_path / "a", small_voice()), written(tmp_path / "b", small_voice(OTHER_QUESTIONS, seed=1))
    succeed("interpolate", "--voice", one, 0.3, "--voice", other, 0.7, "--out", tmp_path / "mix")
    expected = engine(tmp_path, "-m", one, "-m", other, "-i", 2, 0.3, 0.7)
    assert_same_speech(speak(tmp_path / "mix", tmp_path), expected)
    succeed("interpolate", "--voice", tmp_path / "mix", 1, "--voice", one, 1, "--out", tmp_path / "again")
    expected = engine(tmp_path, "-m", one, "-m", other, "-i", 2, 0.65, 0.35)
    assert_same_speech(speak(tmp_path / "again", tmp_path), expected)
    assert "leaves" in succeed("inspect", "--model", tmp_path / "mix").output


def test_gv_trees_of_different_shapes_mix_for_every_context(tmp_path):
    random, contexts, weights = np.random.default_rng(0), Contexts(read_labels(LABELS).names), [0.2, 0.5, 0.1, 0.2]
    trees = [chain(own, np.ones(1), 0.5, random, 1, 1) for own in (VOWELS, (), OTHER_QUESTIONS, VOWELS[1:])]
    mixed = interpolate([(tmp_path, replace(small_voice(), gv={"lf0": own})) for own in trees], weights)
    tables = [own.table(contexts) for own in (read_htsvoice(written(tmp_path / "v", mixed)).gv["lf0"], *trees)]
    found, *parts = (table.gaussians.mean[table.rows[:, 0], 0] for table in tables)
    assert np.allclose(found, np.dot(weights, parts)) and len(set(found)) > 4


def test_voices_for_different_languages_do_not_mix(tmp_path):
    for name in "ab":
        written(tmp_path / name, small_voice([(f"*-{name}{letter}+*",) for letter in "abcdefghijklmnopqrst"]))
    mixing = "--voice", tmp_path / "a", 1, "--voice", tmp_path / "b", 1, "--out", tmp_path / "mix"
    assert "is for other labels" in refusal("interpolate", *mixing)
