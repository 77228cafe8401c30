import subprocess
from contextlib import suppress

import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.lists import write_model_list
from ctxtts.formats.htk.mmf import ModelSet, StreamPool, read_mmf, write_mmf
from ctxtts.formats.htk.mmf.encoding import Encoding
from tests.conftest import program

FORMS = [(False, "<"), (True, "<"), (True, ">")]
AWKWARD_NAMES = ["a^b-c+d/A:1", "sœur", "あ", 'say "so"', "back\\slash", "'tis", "~h", "<MEAN>", "1", "a\tb"]

SMALL = """~o <VecSize> 3 <USER> <DIAGC> <MSDInfo> 2 0 1 <StreamInfo> 2 2 1
~v varFloor1 <Variance> 2 0.01 0.02
~w "weights" <SWeights> 2 1 0.5
~t "left" <TransP> 3 0 1 0  0 0.6 0.4  0 0 0
~p "pitch" <Stream> 2 <NumMixes> 2
<Mixture> 1 0.75 <Mean> 1 5.0 <Variance> 1 0.25
<Mixture> 2 0.25 <Mean> 0 <Variance> 0
~s "shared" ~w "weights"
<Stream> 1 <Mean> 2 1 -2.5e0 <Variance> 2 .5 +4.
<Stream> 2 ~p "pitch"
~h "a" <BeginHMM> <NumStates> 3 <State> 2 ~s "shared" ~t "left" <EndHMM>
~h 'b' <BeginHMM> <NumStates> 3 <State> 2
<Stream> 1 <Mean> 2 3 4 <Variance> 2 0 -1E-7 <GConst> 1.5
<Stream> 2 ~p pitch
<TransP> 3 0 1 0  0 0 1  0 0 0
<EndHMM>
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "models.mmf"


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mmf([path])


def random_models(seed):
    rng = np.random.default_rng(seed)
    widths = tuple(rng.integers(1, 5, rng.integers(1, 4)).tolist())
    msd = tuple(bool(stream and rng.integers(2)) for stream in range(len(widths)))
    emitting, count, rows, states, matrices = rng.integers(1, 6, 5)

    def macros(prefix, size):
        return {i: f"{prefix}{AWKWARD_NAMES[i + seed % 5]}" for i in range(size) if rng.random() < 0.5}

    def numbers(*shape):
        return (rng.normal(size=shape) * 10.0 ** rng.integers(-8, 8, shape)).astype(np.float32)

    def weights(is_msd):
        return rng.choice(np.float32([0, 0.3, 0.95, 1] if is_msd else [1]), rows)

    transitions = rng.dirichlet(np.ones(emitting + 2), (matrices, emitting + 2)).astype(np.float32)
    transitions[:, -1] = 0
    return ModelSet(
        widths=widths,
        msd=msd,
        kind="USER",
        pools=[
            StreamPool(numbers(rows, w), numbers(rows, w), weights(msd[s]), macros(s, rows))
            for s, w in enumerate(widths)
        ],
        state_rows=rng.integers(rows, size=(states, len(widths)), dtype=np.int32),
        state_weights=rng.choice(np.float32([0, 1, 1]), (states, len(widths))),
        state_macros=macros("", states),
        weight_macros={"none": np.zeros(len(widths), np.float32), "all": np.ones(len(widths), np.float32)},
        transitions=transitions,
        transition_macros=macros("", matrices),
        names=rng.permutation(AWKWARD_NAMES)[:count].tolist(),
        model_states=rng.integers(states, size=(count, emitting), dtype=np.int32),
        model_transitions=rng.integers(matrices, size=count, dtype=np.int32),
        variance_macros={f"varFloor{s}": np.abs(numbers(w)) for s, w in enumerate(widths, 1)},
    )


def unfold(models):
    """The numbers and the macro names of each model, free of the order of models and pools."""
    order = np.argsort(models.names)
    states, matrices = models.model_states[order].ravel(), models.model_transitions[order]
    floors = sorted(models.variance_macros)
    numbers = [models.transitions[matrices], models.state_weights[states]]
    numbers += [models.variance_macros[name] for name in floors]
    names = [models.widths, models.msd, models.kind, sorted(models.names), floors]
    names += [list(map(models.state_macros.get, states)), list(map(models.transition_macros.get, matrices))]
    for pool, rows in zip(models.pools, models.state_rows[states].T, strict=True):
        numbers += [pool.mean[rows], pool.variance[rows], pool.weight[rows]]
        names.append(list(map(pool.macros.get, rows)))
    return numbers, names


def assert_same(found, expected, tolerance=0.0):
    (numbers, names), (expected_numbers, expected_names) = unfold(found), unfold(expected)
    assert names == expected_names
    for array, expected_array in zip(numbers, expected_numbers, strict=True):
        assert array.dtype == np.float32
        np.testing.assert_allclose(array, expected_array, rtol=tolerance)


def test_a_file_worked_out_by_hand(path):
    models = read(path, SMALL)
    assert (models.widths, models.msd, models.kind) == ((2, 1), (False, True), "USER")
    assert models.names == ["a", "b"]
    assert models.pools[0].mean.tolist() == [[1, -2.5], [3, 4]]
    assert models.pools[0].variance.tolist() == [[0.5, 4], [0, np.float32(-1e-7)]]
    assert [pool.weight.tolist() for pool in models.pools] == [[1, 1], [0.75]]
    assert [pool.macros for pool in models.pools] == [{}, {0: "pitch"}]
    assert models.state_rows.tolist() == [[0, 0], [1, 0]]
    assert models.state_weights.tolist() == [[1, 0.5], [1, 1]]
    assert models.weight_macros["weights"].tolist() == [1, 0.5]
    assert (models.state_macros, models.transition_macros) == ({0: "shared"}, {0: "left"})
    assert (models.model_states.tolist(), models.model_transitions.tolist()) == ([[0], [1]], [0, 1])
    assert models.state_rows.dtype == models.model_states.dtype == models.model_transitions.dtype == np.int32


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_text_as_people_save_it(path, encoding):
    saved = SMALL.lower().replace("varfloor", "varFloor").replace(" ", "\t ").replace("\n", "\r\n\r\n")
    assert_same(read(path, saved.encode(encoding)), read(path, SMALL))


def test_one_stream_without_a_model_name_and_with_shared_vectors(path):
    models = read(
        path,
        """~u mean <MEAN> 1 7 ~v variance <VARIANCE> 1 8 ~m gaussian ~u mean <VARIANCE> 1 9
        <BEGINHMM> <NUMSTATES> 4 <VECSIZE> 1 <MFCC_0_D>
        <STATE> 3 ~m gaussian <STATE> 2 <NUMMIXES> 1 <MIXTURE> 1 1.0 <MEAN> 1 6 ~v variance
        <TRANSP> 4 0 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 <ENDHMM>""",
    )
    rows = models.state_rows[models.model_states[0], 0]
    assert (models.names, models.widths, models.kind) == (["models.mmf"], (1,), "MFCC_0_D")
    assert models.pools[0].mean[rows].tolist() == [[6], [7]]
    assert models.pools[0].variance[rows].tolist() == [[8], [9]]


def test_msd_components_left_out_or_swapped(path):
    voiced, unvoiced = (
        "<Mixture> 1 0.75 <Mean> 1 5.0 <Variance> 1 0.25",
        "<Mixture> 2 0.25 <Mean> 0 <Variance> 0",
    )

    def pitch(components):
        pool = read(path, SMALL.replace(f"{voiced}\n{unvoiced}", components)).pools[1]
        return pool.weight.item(), pool.mean.item(), pool.variance.item()

    assert pitch(voiced.replace("0.75", "1")) == (1, 5, 0.25)
    assert pitch(voiced.replace("0.75", "1") + " <Mixture> 2 0 <Mean> 1 0 <Variance> 1 1") == (1, 5, 0.25)
    assert pitch(unvoiced.replace("0.25", "1")) == (0, 0, 1)
    assert pitch(unvoiced.replace("> 2", "> 1") + voiced.replace("1 0.75", "2 0.75")) == (0.75, 5, 0.25)


def test_an_empty_weight_macro_means_weights_of_one(path):
    assert (read(path, SMALL.replace("<SWeights> 2 1 0.5", "")).state_weights == 1).all()


def test_several_files_and_mixed_forms(path, tmp_path):
    whole = read(path, SMALL)
    write_mmf(path, whole, binary=True, byte_order=">")
    binary = path.read_bytes()
    macros, text_models = binary[: binary.index(b"~h")], SMALL[SMALL.index("~h") :].encode()
    assert_same(read(path, macros + text_models), whole)
    path.write_bytes(macros)
    (tmp_path / "rest").write_bytes(text_models)
    assert_same(read_mmf([path, tmp_path / "rest"]), whole)
    with pytest.raises(FileError, match=r"rest, line 1: ~s 'shared' is used before"):
        read_mmf([tmp_path / "rest", path])
    with pytest.raises(FileError, match="is big-endian"):
        read_mmf([path], "<")


@pytest.mark.parametrize(("binary", "byte_order"), FORMS)
def test_round_trips(path, binary, byte_order):
    for seed in range(30):
        models = random_models(seed)
        write_mmf(path, models, binary, byte_order)
        found = read_mmf([path], byte_order if seed % 2 else None)
        assert found.names == models.names
        assert_same(found, models, 0 if binary else 6e-7)


def test_text_numbers_are_those_of_printf_and_strtof(path):
    bits = np.random.default_rng(0).integers(1 << 32, size=20000, dtype=np.uint32).view(np.float32)
    edges = np.float32([0, -0.0, 1, 1e10, 0.99999994, 9.9999999e-5, 1.5e-45, 3.4028235e38, 12345675, 1.0078125])
    values = np.concatenate([edges, bits[np.isfinite(bits)]])
    models = read(path, "~v all <VARIANCE> 1 0")
    models.variance_macros["all"] = values
    write_mmf(path, models, binary=False)
    words = path.read_text().split()[4:]
    assert words == [f"{value:e}" for value in values.tolist()]
    np.testing.assert_array_equal(read_mmf([path]).variance_macros["all"], np.float32(words))
    many_rows = Encoding(binary=False, byte_order="<").records([values[:, None], b"\n"])  # These are formatted at once.
    assert many_rows == [f" {word}\n".encode() for word in words]


def test_unused_macros_are_dropped(path):
    models = read(path, SMALL[: SMALL.index("~h")] + SMALL[SMALL.index("~h 'b'") :])
    write_mmf(path, models, binary=False)
    assert [line[:2] for line in path.read_text().split("\n") if "~" in line] == [
        "~o",
        "~v",
        "~p",
        "~h",
        "~p",
    ]


def test_a_set_that_could_not_be_read_back_is_not_written(path):
    models = read(path, SMALL)
    models.names = ["a", "a"]
    with pytest.raises(FileError, match="'a' is repeated"):
        write_mmf(path, models, binary=True)
    models.pools[1].mean[0] = np.nan
    with pytest.raises(FileError, match="a mean is NaN"):
        write_mmf(path, models, binary=True)
    assert path.read_text() == SMALL


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("<DIAGC>", "<LLTC>", 1, "Cholesky factors"),
        ("<Variance> 2 .5", "<InvCovar> 2 .5 3", 9, "not positive definite"),
        ("~v varFloor1", "~a speaker", 2, "transforms"),
        ("<Mixture> 2", "<Mixture> 3", 7, "does not fit <NUMMIXES>"),
        ("'b' <BeginHMM> <NumStates> 3", "'b' <BeginHMM> <NumStates> 4", 12, "differing numbers of states"),
        ("<USER>", "<USR>", 1, "'USR' is unknown"),
        pytest.param("<MSDInfo> 2 0 1 <StreamInfo> 2 2 1", "<StreamInfo> 300" + " 1" * 300, 1, "too many", id="300"),
        ("<VecSize> 3", "<VecSize> 4", 1, "add up to 3"),
        ("<MSDInfo> 2 0 1", "<MSDInfo> 1 0", 1, "1 flags for 2 streams"),
        ("~v varFloor1", "~o <VecSize> 4 ~v varFloor1", 2, "was '3' before"),
        ("~h 'b'", "~h \\141", 12, "~h 'a' is defined twice"),
        ("~p pitch", "~p f0", 14, "~p 'f0' is used before any definition"),
        ("~h 'b'", "~h 'b", 12, "Close its quote"),
        ("~h 'b'", "~h \\351", 12, "not UTF-8"),
        ("5.0", "nan", 6, "NaN"),
        ("5.0", "1e39", 6, "infinite"),
        ("5.0", "5,0", 6, "found '5,0'"),
        ("5.0", "5.0 6.0", 6, "found '6.0'"),
        ("0.75", "0.95", 6, "add up to 1"),
        ("0.6 0.4", "0.6 0.6", 4, "add up to 1"),
        ("<Mean> 2 3 4", "<Mean> 2000000000 3 4", 13, "whole number"),
        ("<TransP> 3 0 1 0  0 0 1", "<TransP> 32767 0 1 0  0 0 1", 16, "expected a number"),
        ("2 3 4 <Variance> 2 0", "1 3 <Variance> 1", 13, "2 wide"),
        ("<Stream> 2 ~p pitch", "", 13, "each <STREAM> from 1 to 2"),
        ("<Stream> 2 ~p pitch", "<Stream> 1 ~p pitch", 14, "another stream"),
        ("<State> 2 ~s", "<State> 3 ~s", 11, "out of range"),
        ('~t "left" <EndHMM>', "<EndHMM>", 11, "expected <STATE> or <TRANSP> or ~t, found <ENDHMM>"),
    ],
)
def test_refusals(path, old, new, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read(path, SMALL.replace(old, new))
    assert caught.value.line == line


def test_binary_refusals(path):
    write_mmf(path, read(path, SMALL), binary=True)
    data, five = path.read_bytes(), np.array(5, "<f4").tobytes()
    with pytest.raises(FileError, match="NaN") as caught:
        read(path, data.replace(five, b"\xff" * 4))
    assert caught.value.offset == data.index(five)
    with pytest.raises(FileError, match="plain HTK"):
        read(path, b"~o\n:\x05\0\1\0\3:\x06\0\3:\x07<USER><DIAGC>")


@pytest.mark.parametrize(("binary", "byte_order"), FORMS)
def test_truncation_never_gives_part_of_a_model(path, binary, byte_order):
    write_mmf(path, read(path, SMALL), binary, byte_order)
    data = path.read_bytes().rstrip(b"\n")
    for size in range(len(data)):
        with suppress(FileError):
            assert read(path, data[:size]).names in ([], ["a"])


@pytest.mark.slow
@pytest.mark.parametrize(("binary", "byte_order"), FORMS)
def test_a_mutated_file_is_refused_or_reads_as_a_sound_set(path, binary, byte_order):
    write_mmf(path, read(path, SMALL), binary, byte_order)
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(300):
        at = rng.integers(len(data))
        try:
            models = read(path, data[:at] + rng.bytes(rng.integers(2)) + data[at + 1 :])
        except FileError:
            continue
        write_mmf(path, models, binary=True)
        assert_same(read_mmf([path]), models)


@pytest.mark.parametrize("name", ["cmp.mmf", "dur.mmf"])
@pytest.mark.parametrize("stage", ["mono0", "mono1"])
def test_real_text_and_binary_twins_agree(hts, stage, name):
    assert_same(read_mmf([hts / stage / name]), read_mmf([hts / f"{stage}_text" / name]), 6e-7)


@pytest.mark.parametrize("name", ["cmp.mmf", "dur.mmf"])
@pytest.mark.parametrize("stage", ["full1", "clustered", "unseen"])
def test_real_files_are_rewritten_at_the_same_size(hts, path, stage, name):
    models = read_mmf([hts / stage / name])
    write_mmf(path, models, binary=True)
    assert path.stat().st_size == (hts / stage / name).stat().st_size
    assert_same(read_mmf([path]), models)


@pytest.mark.parametrize(
    ("name", "binary"), [("init/average.mmf", False), ("hinit/init.mmf", False), ("mono1/dur.mmf", True)]
)
def test_real_files_are_rewritten_byte_for_byte(hts, path, name, binary):
    write_mmf(path, read_mmf([hts / name]), binary)
    assert path.read_bytes() == (hts / name).read_bytes()


def test_known_facts_about_the_real_files(hts):
    assert (read_mmf([hts / "full1/cmp.mmf"]).pools[0].variance <= 0).sum() == 39958
    assert [len(pool.macros) for pool in read_mmf([hts / "clustered/cmp.mmf"]).pools] == [101, 308, 308, 308]
    assert len(read_mmf([hts / "clustered/dur.mmf"]).state_macros) == 41
    floors = read_mmf([hts / "init/vFloors"])
    assert (floors.widths, floors.names, len(floors.variance_macros)) == ((), [], 4)
    prototype = read_mmf([hts / "init/init.mmf", hts / "init/proto"])
    assert (prototype.widths, prototype.names) == ((75, 1, 1, 1), ["proto"])
    phones = sorted((hts / "hrest/dur").iterdir())
    assert read_mmf(phones).names == [phone.name for phone in phones]


@pytest.mark.external
@pytest.mark.parametrize(("binary", "byte_order"), FORMS)
def test_real_hhed_reads_what_is_written(tmp_path, path, binary, byte_order):
    hhed = program("HHEd")
    (tmp_path / "empty.hed").write_text("\n")
    (tmp_path / "config").write_text(f"NATURALREADORDER = {'T' if byte_order == '<' else 'F'}\n")
    for seed in range(20):
        models = random_models(seed)
        write_mmf(path, models, binary, byte_order)
        write_model_list(tmp_path / "list", models.names)
        command = [hhed, "-C", "config", "-H", path.name, "-w", "text", "empty.hed", "list"]
        subprocess.run(command, cwd=tmp_path, check=True)
        assert_same(read_mmf([tmp_path / "text"]), models, 2e-6)
