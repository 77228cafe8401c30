"""The example plug-ins beside this file, installed as pip would install them, through the command line."""

import json
import shutil
import sys
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctxtts import api
from ctxtts.context.contexts import Contexts
from ctxtts.pipeline.demo import CORPUS
from ctxtts.registry import METHODS, VOCODERS
from ctxtts.synthesis.contrast import with_contrast
from ctxtts.vocoders.waveform import waveform
from tests.conftest import build_arguments, copy_demo, refusal, succeed
from tests.signals import assert_renders_folder
from tests.voice.test_model_file import altered

HERE = Path(__file__).parent
ENTRY_POINTS = tomllib.loads((HERE / "pyproject.toml").read_text())["project"]["entry-points"]
LABELS = CORPUS / "gen" / "unseen_1.lab"

pytestmark = pytest.mark.slow


@contextmanager
def installed(site, entry_points=ENTRY_POINTS):
    """Put the examples and a dist-info folder with these entry points on sys.path, and leave no trace after."""
    (info := site / "ctxtts_examples-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: ctxtts-examples\nVersion: 1.0\n")
    sections = [[f"[{group}]", *map(" = ".join, points.items())] for group, points in entry_points.items()]
    (info / "entry_points.txt").write_text("".join(f"{line}\n" for lines in sections for line in lines))
    files = [*HERE.glob("*_vocoder.py"), *HERE.glob("*_method.py")]
    for file in files:
        shutil.copy(file, site)
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(site)
            yield
    finally:
        for file in files:
            sys.modules.pop(file.stem, None)


@pytest.fixture
def plug_ins(tmp_path):
    with installed(tmp_path / "site"):
        yield


def building(folder):
    return *build_arguments(folder, folder / "voice"), "--vocoder", "harmonic", "--method", "per-phone"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """`voice` has the example vocoder and method, and `line` the example trajectory model."""
    folder = copy_demo(tmp_path_factory.mktemp("plug-ins"), 8)
    with installed(folder / "site"):
        succeed(*building(folder), "--mdl-factor", 1)
        succeed(*build_arguments(folder, folder / "line"), "--method", "declination", "--mdl-factor", 1)
    return folder


def spoken(voice, folder, *flags):
    succeed("generate", "--model", voice, "--labels", LABELS, "--out", folder / "gen", "--wav", folder / "wav", *flags)
    return api.ParameterFolder.open(folder / "gen").read(LABELS.stem)


def test_the_registry_has_plug_ins_only_while_they_are_installed(tmp_path):
    with installed(tmp_path):
        assert {"per-phone", "declination"} <= set(METHODS.names()) and "harmonic" in VOCODERS
        assert Path(sys.modules[type(VOCODERS.find("harmonic")).__module__].__file__).parent == tmp_path
    assert "per-phone" not in METHODS and "harmonic" not in VOCODERS


def test_the_voice_holds_the_methods_predictors_and_round_trips(made, plug_ins, tmp_path):
    model = api.load_model(made / "voice")
    assert list(model.predictors) == ["mgc", "lf0", "periodicity", "dur"]
    assert {type(predictor) for predictor in model.predictors.values()} == {sys.modules["per_phone_method"].PerPhone}
    contexts = Contexts(api.read_labels(made / "labels/demo_001.lab").names)
    for table in model.tables(contexts).values():
        means = [row.tobytes() for row in table.gaussians.mean[table.rows]]
        assert len(set(zip(contexts.phones, means, strict=True))) == len(set(contexts.phones)) < len(contexts)
        assert len(set(means)) > len(set(contexts.phones)) / 2
    api.write_model(tmp_path / "copy", model)
    assert (tmp_path / "copy").read_bytes() == (made / "voice/voice.ctxtts").read_bytes()
    assert f"{len(model.phones)} phones" in succeed("inspect", "--model", made / "voice").stdout


def test_the_vocoder_analyses_and_makes_the_sound(made, plug_ins, tmp_path):
    natural = api.ParameterFolder.open(made / "voice/features").read("demo_001")
    voiced = natural["lf0"] > 0
    assert np.median(natural["periodicity"][voiced]) > 0.7 and not natural["periodicity"][~voiced].any()

    parameters, spec = spoken(made / "voice", tmp_path), api.load_model(made / "voice").spec
    assert np.median(parameters["periodicity"][parameters["lf0"] > 0]) > 0.7
    assert_renders_folder(tmp_path / "wav/unseen_1.wav", tmp_path / "gen")
    f0 = np.where(parameters["lf0"] > 0, np.exp(parameters["lf0"].astype(np.float64)), 0)[:, 0]
    voice = api.load_model(made / "voice")
    parameters["mgc"] = with_contrast(parameters, spec, voice.contrast, voice.postfilter)
    expected = VOCODERS.find("harmonic").synthesise(parameters, f0, spec, api.Config().vocoder, None)
    heard = api.read_audio(tmp_path / "wav/unseen_1.wav", spec.sample_rate)
    assert np.corrcoef(heard, expected)[0, 1] > 0.9999
    assert np.corrcoef(heard, waveform(parameters, replace(spec, vocoder="mlsa")))[0, 1] < 0.9


def test_a_build_with_plug_ins_resumes(made, plug_ins):
    output = succeed(*building(made), "--mdl-factor", 1).stdout
    assert "0 extracted" in output and "resuming after tied2" in output and "log-likelihood" not in output


def test_export_obeys_the_vocoder(made, plug_ins, tmp_path):
    assert "harmonic" in refusal("export", "--model", made / "voice", "--format", "htsvoice", "--out", tmp_path / "a")


def test_a_config_may_name_a_plug_in(plug_ins):
    sections = {
        "analysis": {"vocoder": "harmonic"},
        "clustering": {"method": {"mgc": "per-phone"}},
    }
    config = api.with_settings(api.Config(), sections)
    assert (config.analysis.vocoder, config.clustering.method["mgc"]) == ("harmonic", "per-phone")


def test_a_trajectory_model_gives_its_stream(made, plug_ins, tmp_path):
    model = api.load_model(made / "line")
    line = model.trajectory_models["declination"]
    assert type(line).__module__ == "declination_method" and np.log(120) < line.end < line.start < np.log(300)
    assert line.summary in succeed("inspect", "--model", made / "line").stdout

    parameters = spoken(made / "line", tmp_path, "--pitch-shift", 2)
    plain = api.Synthesizer(model.without_trajectories()).parameters(api.read_labels(LABELS))
    voiced = plain["lf0"][:, 0] > 0
    assert np.array_equal(parameters["mgc"], plain["mgc"]) and np.array_equal(parameters["lf0"][:, 0] > 0, voiced)
    expected = np.linspace(line.start, line.end, len(voiced)) + np.log(2) / 6
    np.testing.assert_allclose(parameters["lf0"][voiced, 0], expected[voiced], atol=1e-6)
    assert_renders_folder(tmp_path / "wav/unseen_1.wav", tmp_path / "gen")


def test_train_refits_a_trajectory_model(made, plug_ins, tmp_path):
    (tmp_path / "ids").write_text("demo_001\ndemo_002\n")
    data = "--features", made / "line/features", "--labels", made / "labels", "--list", tmp_path / "ids"
    succeed("train", "--model", made / "line", *data, "--iterations", 1, "--out", tmp_path / "again")
    old, new = (api.load_model(path).trajectory_models["declination"] for path in (made / "line", tmp_path / "again"))
    assert old != new


@pytest.mark.parametrize(
    ("flag", "name", "advice"),
    [
        ("--vocoder", "harmonik", "one of mlsa, world, dsm, cd-dsm, mixed, harmonic"),
        ("--method", "perphone", "Did you mean 'per-phone'?"),
        ("--method", "sofd", "Did you mean 'soft'?"),
    ],
)
def test_an_unknown_name_is_refused_before_any_work(made, plug_ins, tmp_path, flag, name, advice):
    assert advice in refusal(*build_arguments(made, tmp_path / "voice"), flag, name)
    assert not (tmp_path / "voice").exists()


def test_a_stored_unknown_vocoder_is_refused_and_none_stands_in(made, tmp_path):
    stored = HERE.parent / "promises" / "version1"

    def renamed(data):
        manifest = json.loads(data)
        return json.dumps(manifest | {"features": manifest["features"] | {"vocoder": "straight"}})

    for name in ("hard", "dsm"):
        voice = altered(stored / f"{name}.ctxtts", tmp_path / name, "manifest.json", renamed)
        message = refusal("generate", "--model", voice, "--labels", stored / "a.lab", "--out", tmp_path / "gen")
        assert "the vocoder 'straight', which is not installed" in message
    manifest = shutil.copytree(made / "line/features", tmp_path / "features") / "features.json"
    manifest.write_text(manifest.read_text().replace('"mlsa"', '"straight"'))
    message = refusal("vocode", "--params", tmp_path / "features", "--out", tmp_path / "wav")
    assert "the vocoder 'straight', which is not installed" in message
    assert not (tmp_path / "gen").exists() and not (tmp_path / "wav").exists()


@pytest.mark.parametrize(
    ("voice", "groups", "missing"),
    [
        ("voice", ["ctxtts.methods"], "harmonic"),
        ("voice", ["ctxtts.vocoders"], "per-phone"),
        ("line", [], "declination"),
    ],
)
def test_a_voice_names_the_plug_in_that_it_lacks(made, tmp_path, voice, groups, missing):
    with installed(tmp_path / "site", {group: ENTRY_POINTS[group] for group in groups}):
        message = refusal("generate", "--model", made / voice, "--labels", LABELS, "--out", tmp_path / "gen")
    assert f"'{missing}'" in message and "not installed" in message and "damaged" not in message, message


def test_a_broken_plug_in_is_named_and_none_replaces_a_built_in(tmp_path):
    points = {"broken": "no_such_module:VOCODER", "mlsa": "harmonic_vocoder:VOCODER"}
    with installed(tmp_path, {"ctxtts.vocoders": points}):
        assert type(VOCODERS.find("mlsa")).__module__.startswith("ctxtts.")
        with pytest.raises(api.CtxttsError, match=r"'broken' cannot be loaded from no_such_module.*Install"):
            VOCODERS.find("broken")
