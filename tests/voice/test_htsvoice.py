import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import read_labels
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import DELTA_WINDOWS, FeatureSpec, Stream
from ctxtts.voice.htsvoice import read_htsvoice, write_htsvoice
from ctxtts.voice.model import Model
from tests.formats.htk.test_trees import LABELS, QUESTIONS, random_tree


def random_voice(seed, gv=True, low_pass=False, states=3):
    random = np.random.default_rng(seed)

    def predictor(stream, count):
        trees = [random_tree(random) for _ in range(count)]
        rows = sum(tree.leaf_count for tree in trees)
        mean, variance = random.random((2, rows, stream.width), np.float32)
        msd_weight = random.random((rows, 1), np.float32) if stream.msd else np.ones((rows, 1), np.float32)
        return HardTrees.of(QUESTIONS, trees, Gaussians(mean, variance, np.repeat(msd_weight, stream.parts, axis=1)))

    streams = Stream("mgc", 4, DELTA_WINDOWS), Stream("lf0", 1, DELTA_WINDOWS, True), *[Stream("lpf", 3)] * low_pass
    predictors = {own.name: predictor(own, states) for own in streams} | {"dur": predictor(Stream("dur", states), 1)}
    variances = {own.name: predictor(Stream(own.name, own.size), 1) for own in streams[:2] if gv}
    return Model(FeatureSpec("mlsa", 16000, 80, 0.42, streams), states, predictors, {}, {}, ("*-d+*",), variances)


def assert_same_predictions(ours, theirs, labels):
    assert (ours.spec, ours.states, ours.pauses) == (theirs.spec, theirs.states, theirs.pauses)
    contexts = Contexts(labels)
    for first, second in ((ours.predictors, theirs.predictors), (ours.gv, theirs.gv)):
        assert first.keys() == second.keys()
        for name in first:
            tables = first[name].table(contexts), second[name].table(contexts)
            np.testing.assert_equal(*(vars(table.gaussians.take(table.rows.ravel())) for table in tables))


@pytest.fixture
def voice(tmp_path):
    write_htsvoice(tmp_path / "v.htsvoice", random_voice(1))
    return tmp_path / "v.htsvoice"


def with_blocks(path, **blocks):
    """Points these keys of the header to new blocks at the end of the file."""
    header, _, data = path.read_bytes().partition(b"[DATA]\n")
    lines = [line for line in header.decode().splitlines() if line.partition(":")[0] not in blocks]
    for key, block in blocks.items():
        lines.append(f"{key}:{len(data)}-{len(data) + len(block) - 1}")
        data += block
    path.write_bytes("\n".join([*lines, "[DATA]\n"]).encode() + data)
    return path


def durations(counts, *means):
    return np.array(counts, "<i4").tobytes() + np.array([[mean] * 3 + [1] * 3 for mean in means], "<f4").tobytes()


@pytest.mark.parametrize("low_pass", [False, True])
@pytest.mark.parametrize("gv", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_random_voices_round_trip(tmp_path, seed, gv, low_pass):
    model = random_voice(seed, gv, low_pass, states=1 + 2 * seed)
    write_htsvoice(tmp_path / "v", model)
    assert_same_predictions(read_htsvoice(tmp_path / "v"), model, LABELS)


def test_several_trees_for_a_state_each_number_their_own_leaves(voice):
    trees = b'QS b { "b-*" }\n{*-a+*}[2]\n"a_1"\n{*}[2]\n{\n0 b "rest_2" "rest_1"\n}\n'
    model = read_htsvoice(with_blocks(voice, DURATION_TREE=trees, DURATION_PDF=durations([1, 2], 10, 20, 30)))
    table = model.predictors["dur"].table(Contexts(["b-a+c", "b-c+c", "c-c+c"]))
    assert table.gaussians.mean[table.rows[:, 0], 0].tolist() == [10, 20, 30]


def test_a_header_saved_on_windows(voice):
    header, marker, data = voice.read_bytes().partition(b"[DATA]\n")
    voice.write_bytes(b"\xef\xbb\xbf" + (header + marker).replace(b"\n", b"\r\n") + data)
    assert_same_predictions(read_htsvoice(voice), random_voice(1), LABELS)


def test_a_cut_file_is_refused(voice):
    data = voice.read_bytes()
    for size in np.linspace(0, len(data) - 1, 40, dtype=int):
        voice.write_bytes(data[:size])
        with pytest.raises(FileError, match="cut short"):
            read_htsvoice(voice)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("VOICE_VERSION:1.0", "VOICE_VERSION:2.0", "line 2: HTS_VOICE_VERSION is '2.0'"),
        ("NUM_STATES:3", "NUM_STATES:999999999", "line 5: NUM_STATES .* from 1 to 64"),
        ("NUM_STATES:3", "NUM_STATES:3\nFRAME_PERIOD:40", "line 6: 'FRAME_PERIOD' has two different values"),
        ("MCP,LF0", "MCP,MCP", "different streams"),
        ("LENGTH[MCP]:4", "LENGTH[MCP]:5", "whole records of 30 floats"),
        ("USE_GV[MCP]:", "USE_GV[MCP] ", r"USE_GV\[MCP\] is missing"),
        ("ALPHA=0.42", "ALPHA=nan", "alpha is nan"),
        ("ALPHA=0.42", "GAMMA=-0.33", "GAMMA must be 0 or a whole number"),
        ("ALPHA=0.42", "GAMMA=999", "GAMMA is 999"),
        ("MCP", "LSP", "states no GAMMA"),
        ("DURATION_PDF:0-", "DURATION_PDF:0-999999", "points outside"),
    ],
)
def test_a_damaged_header_is_named(voice, old, new, cause):
    voice.write_bytes(voice.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(FileError, match=cause):
        read_htsvoice(voice)


@pytest.mark.parametrize(
    ("trees", "pdf", "cause"),
    [
        (b'{*}[2]\n"d_1"', durations([2**31 - 1], 5), "whole records"),
        (b'{*}[2]\n"d_1"', durations([1], np.nan), "distribution 1, of state 2, holds a NaN"),
        (b'{*}[2]\n"d_2"', durations([1], 5), "no distribution for the leaf 'd_2'"),
        (b'{*}[2]\n"d_1"\n{*}[3]\n"d_1"', durations([1, 1], 5, 5), "a tree for state 3"),
        (b'QS q {*}\n{*}[2]\n{\n0 q "a_1" "b_1"\n}', durations([1], 5), "1 distributions for a tree of 2 leaves"),
        (b"{*}[2]\n{\n", durations([1], 5), "block DURATION_TREE, line 1: .*closing brace"),
    ],
    ids=["absurd count", "NaN", "leaf number", "extra state", "too many leaves", "open tree"],
)
def test_a_damaged_block_is_named(voice, trees, pdf, cause):
    with pytest.raises(FileError, match=cause):
        read_htsvoice(with_blocks(voice, DURATION_TREE=trees, DURATION_PDF=pdf))


def test_the_voice_of_hts(hts):
    model = read_htsvoice(hts / "voice" / "golden.htsvoice")
    assert model.summary == "mgc: 101 leaves, lf0: 308 leaves, dur: 41 leaves"
    assert (model.spec.sample_rate, model.spec.alpha, model.gv) == (16000, 0.42, {})


@pytest.mark.parametrize(
    ("name", "labels"),
    [("cmu_us_arctic_slt", "merlin_phone_a0001"), ("nitech_jp_atr503_m001", "nitech_jp_atr503_m001_a01")],
)
def test_other_projects_voices_round_trip(foreign, tmp_path, name, labels):
    model = read_htsvoice(foreign / "htsvoice" / f"{name}.htsvoice")
    assert set(model.gv) == {"mgc", "lf0"}
    write_htsvoice(tmp_path / "v", model)
    names = read_labels(foreign / "labels" / f"{labels}.lab").names
    assert_same_predictions(read_htsvoice(tmp_path / "v"), model, names)
