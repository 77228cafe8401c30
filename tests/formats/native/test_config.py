from dataclasses import fields

import pytest

from ctxtts.errors import FileError
from ctxtts.formats.native.config import read_config
from ctxtts.settings import Config
from tests.conftest import ROOT
from tests.formats.spellings import SPELLINGS

CONFIGS = ROOT / "configs"


def test_default_toml_states_every_default():
    config = read_config(CONFIGS / "default.toml")
    sections = [field.name for field in fields(Config) if field.name != "stated"]
    assert config == Config()
    assert config.stated == {f"{name}.{field.name}" for name in sections for field in fields(getattr(config, name))}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(tmp_path, spelling):
    (tmp_path / "c.toml").write_bytes(
        SPELLINGS[spelling]("[clustering]\nmdl_factor = { lf0 = 3 }\nmin_occupancy = 7\n")
    )
    clustering = read_config(tmp_path / "c.toml").clustering
    assert clustering.mdl_factor == Config().clustering.mdl_factor | {"lf0": 3.0}
    assert set(clustering.min_occupancy.values()) == {7.0}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[training]\n# iteratons = 1\niteratons = 3", "line 3: unknown key 'iteratons'.*Did you mean 'iterations'"),
        ("[trainig]\n", "line 1: unknown section.*Did you mean 'training'"),
        ("states = 3", r"line 1: .*belongs under \[model\]"),
        ("[clustering]\nmdl_factor = { lfo = 2 }", "line 2: unknown stream 'lfo'.*'lf0'"),
        ("[model]\nstates = 0", "line 2: .*from 1 to 64"),
        ("[model]\nstates = true", "a whole number"),
        ("[training]\nbeam = nan", "from 10"),
        ("[analysis]\nf0_range = [300, 100]", "lowest F0"),
        ("[analysis]\ndelta_windows = [[1], [1, -1]]", "odd number"),
        ('[analysis]\nvocoder = "straight"', "one of mlsa, world"),
        ("[vocoder]\nseed = 1\n[evaluation]\nseed = -1", "line 4: evaluation.seed"),
        pytest.param("[model]\nstates = " + "9" * 5000, "line 2: this line is over", id="long number"),
        pytest.param("a." * 5000 + "a = 1", "line 1: this line is over", id="long key"),
        ("[analysis\n", "not valid TOML.*line 1"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_config(tmp_path / "c.toml")
