"""Every method through `adapt`, `interpolate` and `export`, on the small voices that tests/promises stores."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from ctxtts.api import ParameterFolder, load_model, write_model
from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.labels import read_labels
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import METHOD_NAMES
from ctxtts.streams import CENTS
from tests.conftest import ROOT, refusal, succeed

STORED = ROOT / "tests" / "promises" / "version1"
VOICES = "hard", "shared", "soft", "hmem", "fujisaki", "dsm", "cd-dsm", "world", "neural", "monophones"
UNSEEN = CORPUS / "gen" / "unseen_1.lab"
STRETCH = 1.25


@pytest.fixture(scope="module")
def speaker(tmp_path_factory):
    """Three sentences of the synthetic demo corpus, played slower and so lower. Distillation is kept small."""
    folder = tmp_path_factory.mktemp("speaker")
    (folder / "wav").mkdir()
    (folder / "labels").mkdir()
    for name in ("demo_025", "demo_026", "demo_027"):
        samples, rate = soundfile.read(CORPUS / "wav" / f"{name}.opus")
        soundfile.write(folder / "wav" / f"{name}.wav", resample_poly(0.7 * samples, round(4 * STRETCH), 4), rate)
        shutil.copy(CORPUS / "labels" / f"{name}.lab", folder / "labels")
    (folder / "small.toml").write_text("[export]\ncontexts = 1500\nleaves = 150\n")
    return folder


def stored(name):
    return STORED / f"{name}.ctxtts"


def adapting(voice, speaker, out):
    inputs = "--wav", speaker / "wav", "--labels", speaker / "labels", "--config", speaker / "small.toml"
    return "adapt", "--model", voice, *inputs, "--jobs", 1, "--out", out


def mixing(one, other, out):
    return "interpolate", "--voice", one, 0.25, "--voice", other, 0.75, "--out", out


def median_cents(voice, out):
    succeed("generate", "--model", voice, "--labels", UNSEEN, "--jobs", 1, "--out", out)
    lf0 = ParameterFolder.open(out).read(UNSEEN.stem)["lf0"]
    return CENTS * np.median(lf0[lf0 > 0])


def means(model, stream):
    table = model.tables(Contexts(read_labels(UNSEEN).names))[stream]
    return table.gaussians.mean[table.rows]


def test_every_method_is_among_the_voices():
    assert set(METHOD_NAMES) <= set(VOICES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(own, marks=[pytest.mark.long] * (own not in ("soft", "fujisaki", "cd-dsm"))) for own in VOICES],
)
def test_a_voice_adapts_mixes_with_its_adapted_voice_and_exports(speaker, tmp_path, name):
    voice, mine, mix = stored(name), tmp_path / "mine", tmp_path / "mix"
    messages = succeed(*adapting(voice, speaker, mine)).stderr
    before, after = load_model(voice), load_model(mine)
    start, end = median_cents(voice, tmp_path / "a"), median_cents(mine, tmp_path / "b")
    assert start - end == pytest.approx(CENTS * np.log(STRETCH), abs=150)
    assert list(after.trajectory_models) == ["fujisaki"] * (name == "fujisaki")
    assert ("the neural model is not adapted" in messages) == (name == "neural")
    if name == "cd-dsm":
        assert [own.nodes.tolist() for own in after.excitation.trees] == [
            own.nodes.tolist() for own in before.excitation.trees
        ]
        assert len(np.unique(after.excitation.prototypes, axis=0)) > 3

    if name == "neural":
        assert "has a neural model, which cannot be mixed" in refusal(*mixing(voice, mine, mix))
        mix = mine
    else:
        messages, mixed = succeed(*mixing(voice, mine, mix)).output, load_model(mix)
        for stream in ("mgc", "lf0"):
            expected = 0.25 * means(before, stream) + 0.75 * means(after, stream)
            np.testing.assert_allclose(means(mixed, stream), expected, atol=1e-4)
        assert median_cents(mix, tmp_path / "c") == pytest.approx(0.25 * start + 0.75 * end, abs=50)
        assert (f"the new voice has that of {mine}" in messages) == bool(before.excitation)
        if before.excitation:
            assert mixed.excitation.fingerprint == after.excitation.fingerprint != before.excitation.fingerprint

    for model in dict.fromkeys([voice, mine, mix]):
        export = "export", "--model", model, "--config", speaker / "small.toml", "--overwrite", "--format"
        out = tmp_path / "exported.htsvoice"
        if name == "world":
            assert "world" in refusal(*export, "htsvoice", "--out", out).lower()
            succeed(*export, "mmf", "--labels", UNSEEN, "--out", out := tmp_path / "mmf")
        else:
            succeed(*export, "htsvoice", "--out", out)
        found, expected = (median_cents(own, tmp_path / f"{model.name}{n}") for n, own in enumerate((out, model)))
        assert found == pytest.approx(expected, abs=60)


def test_a_mix_of_intonations_gives_the_mean_of_their_contours(tmp_path):
    voice = load_model(stored("fujisaki"))
    write_model(tmp_path / "other", replace(voice, trajectory_models={"fujisaki": voice.intonation.moved(0.4, 1.5)}))
    succeed(*mixing(stored("fujisaki"), tmp_path / "other", tmp_path / "mix"))
    contours = []
    for model in (stored("fujisaki"), tmp_path / "other", tmp_path / "mix"):
        median_cents(model, tmp_path / "gen")
        lf0 = ParameterFolder.open(tmp_path / "gen").read(UNSEEN.stem)["lf0"]
        contours.append(lf0[lf0 > 0])
    assert contours[1].std() > 1.1 * contours[0].std()
    np.testing.assert_allclose(contours[2], 0.25 * contours[0] + 0.75 * contours[1], atol=1e-4)


def test_what_cannot_be_combined_is_refused_by_name(speaker, tmp_path):
    voice, out = load_model(stored("fujisaki")), tmp_path / "out"
    assert "only one of them has a fujisaki model" in refusal(*mixing(stored("hard"), stored("fujisaki"), out))
    stumps = replace(voice.intonation, trees=tuple(tree.root(0.2) for tree in voice.intonation.trees))
    write_model(tmp_path / "other", replace(voice, trajectory_models={"fujisaki": stumps}))
    assert "different timing rules or trees" in refusal(*mixing(stored("fujisaki"), tmp_path / "other", out))
    assert "was analysed otherwise" in refusal(*mixing(stored("hard"), stored("world"), out))
    assert "a mix of voices with different trees" in refusal(*adapting(stored("interpolated"), speaker, out))
    assert not out.exists()
