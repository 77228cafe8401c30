"""HTS features with other streams than a vocoder of ours gives, through the native commands."""

import numpy as np
import pytest

from ctxtts.analysis.deltas import observations
from ctxtts.api import load_model
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.streams import DELTA_WINDOWS, UNVOICED, Stream
from tests.conftest import refusal, succeed

WIDE_BAP = ("mgc 13", "lf0 1 msd", "bap 7")
FOUR = ("mgc 13", "lf0 2 msd", "bap 7", "vib 2 msd")
UNEVEN = ("mgc 13", "lf0 1 msd", "bap 7 windows=1", "power 1")


def write_cmp_files(twenty, folder, layout):
    """Each stream is made from the real ones and has its own offset, so that a mixed-up column would show."""
    features, streams = (
        ParameterFolder.open(twenty / "voice/features"),
        [Stream.parse(s, DELTA_WINDOWS) for s in layout],
    )
    for utterance in features.ids[:10]:
        real, made = features.read(utterance), {}
        for number, stream in enumerate(streams):
            values = 10 * number + 0.3 * real["mgc"][:, number + 1 :][:, : stream.size]
            made[stream.name] = np.where(real["lf0"] > 0, values, UNVOICED) if stream.msd else values
        write_parameters(folder / f"{utterance}.cmp", Parameters(observations([made], streams), 50_000), "<")


@pytest.mark.parametrize(
    ("layout", "stated"),
    [
        (FOUR, False),
        (UNEVEN, True),
        *(pytest.param(*case, marks=pytest.mark.long) for case in ((WIDE_BAP, False), (FOUR, True))),
    ],
)
@pytest.mark.slow
def test_a_layout_trains_clusters_aligns_and_generates(twenty, tmp_path, layout, stated):
    write_cmp_files(twenty, tmp_path / "cmp", layout)
    names = [text.split()[0] if stated or text[0] != "v" else "stream4" for text in layout]
    settings = "[clustering]\nmdl_factor = " + (f"{{ {names[-1]} = 1e6, mgc = 1, lf0 = 1 }}" if stated else "1e6")
    settings += "\n[training]\niterations = 1\nsegment_iterations = 1\n[analysis]\nsample_rate = 16000\n"
    (tmp_path / "c.toml").write_text(settings + f"streams = {list(layout)}" * stated)
    config = "--config", tmp_path / "c.toml"
    data = "--features", tmp_path / "cmp", "--labels", twenty / "labels", *config

    result = succeed("train", *data, "--out", tmp_path / "mono.mmf")
    assert ("does not name its streams" in result.stderr) != stated
    (tmp_path / "mono.analysis.json").unlink()
    cluster = "cluster", *data, "--model", tmp_path / "mono.mmf", "--questions", CORPUS / "questions.hed"
    succeed(*cluster, "--out", tmp_path / "native")
    assert f"{names[-1]}: 5 leaves" in load_model(tmp_path / "native").summary
    succeed("train", *data, "--model", tmp_path / "native", "--out", tmp_path / "tied.mmf")
    assert "10 used" in succeed("align", *data, "--model", tmp_path / "tied.mmf", "--out", tmp_path / "ali").stdout
    succeed("generate", "--model", tmp_path / "tied.mmf", "--labels", CORPUS / "gen", "--out", tmp_path / "g", *config)
    generated = ParameterFolder.open(tmp_path / "g").read("unseen_1")
    assert list(generated) == names
    for number, (text, values) in enumerate(zip(layout, generated.values(), strict=True)):
        assert values.shape[1] == int(text.split()[1]) and abs(values[values > -1e9] - 10 * number).max() < 3
    if layout == FOUR:
        assert "no vocoder here takes" in refusal("vocode", "--params", tmp_path / "g", "--out", tmp_path / "wav")


@pytest.mark.parametrize(
    ("streams", "cause"),
    [(["mgc"], "its name and size"), (["a 1", "a 2"], "a name of its own"), (list(WIDE_BAP), "made elsewhere")],
)
def test_streams_that_cannot_be_used_are_refused(twenty, tmp_path, streams, cause):
    (tmp_path / "c.toml").write_text(f"[analysis]\nstreams = {streams}")
    assert cause in refusal(
        "extract", "--wav", twenty / "wav", "--out", tmp_path / "f", "--config", tmp_path / "c.toml"
    )
