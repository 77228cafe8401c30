"""What the reference data does not reach: refusals, GV models, untying, plain HMMs and links."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.hts.dispatch import NAMES
from tests.conftest import refusal, succeed

PROTOTYPE = """~o <VECSIZE> 3 <USER> <DIAGC> <STREAMINFO> 2 2 1
<BEGINHMM> <NUMSTATES> 3 <STATE> 2
<STREAM> 1 <MEAN> 2 0 0 <VARIANCE> 2 1 1
<STREAM> 2 <MEAN> 1 0 <VARIANCE> 1 1
<TRANSP> 3  0 1 0  0 0.5 0.5  0 0 0 <ENDHMM>
"""
CONTEXTS = [f"x-a+x/J:{number}" for number in range(12)]
HEREST = "HERest -S all.scp -m 1 -H all.mmf"


def hts(line):
    return succeed("hts", *shlex.split(line))


def edit(commands, flags="", run=hts):
    Path("edit.hed").write_text(commands)
    return run(f"HHEd -H all.mmf {flags} edit.hed all.list")


def refused(line):
    return refusal("hts", *shlex.split(line))


@pytest.fixture
def data(tmp_path, monkeypatch):
    """One-state models of twelve contexts, each with one file, as for GV. The last six lie 5 higher."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    frames = [np.float32(random.normal(5 * (number >= 6), 1, (4 + number % 2, 3))) for number in range(12)]
    for number, (name, values) in enumerate(zip(CONTEXTS, frames, strict=True)):
        write_parameters(Path(f"{number}.cmp"), Parameters(values, 50000, 9), ">")
        Path(f"{number}.lab").write_text(name)
    texts = {"all.scp": " ".join(f"{n}.cmp" for n in range(12)), "all.list": "\n".join(CONTEXTS), "a.list": "a"}
    for name, text in {**texts, "proto": PROTOTYPE, "edit.hed": "FV vFloors\nCL all.list\n"}.items():
        Path(name).write_text(text)
    hts("HCompV -m -f 0.01 -S all.scp -o a proto")
    hts("HHEd -w all.mmf edit.hed a.list")
    return frames


def first_stream(path="all.mmf"):
    models = read_mmf([Path(path)])
    rows = models.state_rows[models.model_states[:, 0], 0]
    return models, models.pools[0].mean[rows], models.pools[0].variance[rows]


def test_plain_hmms_get_sample_moments_and_self_loops(data):
    assert np.allclose(first_stream()[1], np.vstack(data).mean(axis=0)[:2])
    hts(f"{HEREST} -s stats all.list")
    models, mean, variance = first_stream()
    assert np.allclose(mean, [own.mean(axis=0)[:2] for own in data], atol=1e-5)
    assert np.allclose(variance, [own.var(axis=0)[:2] for own in data], atol=1e-5)
    assert np.allclose(models.transitions[models.model_transitions, 1, 1], [3 / 4, 4 / 5] * 6)
    assert read_occupancies(Path("stats")).occupancy.ravel().tolist() == [4, 5] * 6


def test_a_new_model_is_named_and_placed_as_in_htk_and_leaves_its_prototype(data):
    Path("in").mkdir()
    Path("in/start.txt").write_text(PROTOTYPE)
    for flags, written in (("-M in", "in/start"), ("", "start"), ("-o in/new.mmf", "in/new.mmf")):
        hts(f"HCompV {flags} -S all.scp in/start.txt")
        assert read_mmf([Path(written)]).names == [Path(written).name]
    assert Path("in/start.txt").read_text() == PROTOTYPE


def test_floors_may_follow_half_of_the_options(data):
    Path("floors.mmf").write_text("~o <VECSIZE> 3 <USER> <DIAGC> <MSDINFO> 2 0 0\n" + Path("vFloors").read_text())
    hts("HInit -H floors.mmf -M out -S all.scp proto")
    edit("FV floors.mmf\n")
    floors = [read_mmf([Path(name)]).variance_macros["varFloor2"] for name in ("vFloors", "out/floors.mmf", "all.mmf")]
    assert floors[0] == floors[1] == floors[2]


def test_a_model_that_is_alone_in_an_mmf_is_trained_in_it(data):
    Path("sil.mmf").write_text(PROTOTYPE.replace("<BEGINHMM>", '~h "start" <BEGINHMM>'))
    hts("HInit -S all.scp -H sil.mmf -o sil -M . start")
    hts("HRest -S all.scp -H sil.mmf -M . sil")
    models, mean, _ = first_stream("sil.mmf")
    assert models.names == ["sil"]
    assert "no model of this name" in refused("HRest -S all.scp -H sil.mmf -M . sill")
    assert np.allclose(mean, np.vstack(data).mean(axis=0)[:2], atol=1e-5)


def test_only_what_is_asked_for_is_updated(data):
    _, old_mean, old_variance = first_stream()
    hts(f"{HEREST} -u v -M only all.list")
    _, mean, variance = first_stream("only/all.mmf")
    assert np.array_equal(mean, old_mean)
    assert np.allclose(variance, [np.square(own[:, :2] - old_mean[0]).mean(axis=0) for own in data], rtol=1e-5)
    assert "12 models have too few examples" in hts(f"{HEREST} -m 2 -M few all.list").stderr
    assert np.array_equal(first_stream("few/all.mmf")[2], old_variance)


def test_cluster_untie_and_cluster_again(data):
    questions = 'QS "odd" {*1,*3,*5}\nQS "low" {*:0,*:1,*:2,*:3,*:4,*:5}'
    tree = f"RO 0 stats\n{questions}\nTB 0 g_ {{*.state[2].stream[1]}}\nST g.inf\n"
    hts(f"{HEREST} -s stats all.list")
    edit(tree, "-p -m")
    models, mean, _ = first_stream()
    assert sorted(models.pools[0].macros.values()) == ["g_1", "g_2"]
    assert np.allclose(
        mean[[0, 11]], [np.vstack(data[:6]).mean(axis=0)[:2], np.vstack(data[6:]).mean(axis=0)[:2]], atol=1e-5
    )
    assert "tied already" in edit(tree, "-p -m", refused)
    edit("UT {*.state[2].stream[1]}\n")
    assert len(read_mmf([Path("all.mmf")]).pools[0].mean) == 12
    edit(tree, "-p -m")
    assert np.allclose(first_stream()[1], mean, atol=1e-5)


def test_tying_and_compacting(data):
    hts(f"{HEREST} all.list")
    variances = first_stream()[2]
    edit("TI one {*.state[2].stream[1]}\nTI two {*.state[2].stream[2]}\nCO apart.list\n")
    assert len(set(read_model_list(Path("apart.list")).values())) == 12
    assert np.allclose(first_stream()[2], variances[variances.prod(axis=1).argmax()])
    edit("TI T {(*:0,*:1).transP, *:2.transP}\nCO merged.list\n")
    assert len(set(read_model_list(Path("merged.list")).values())) == len(read_mmf([Path("all.mmf")]).names) == 10


def test_the_byte_order_written_follows_the_configuration(data):
    Path("natural.cnf").write_text("HHED: NATURALWRITEORDER = T\nHEREST: UNKNOWNHERE = 1\n")
    for flags, order in (("", ">"), ("-C natural.cnf", "<")):
        edit("", f"-B {flags} -w out.mmf")
        assert read_mmf([Path("out.mmf")], order).names == CONTEXTS


def test_the_leaves_for_hts_engine_follow_the_byte_order_too(data):
    Path("natural.cnf").write_text("NATURALWRITEORDER = T\n")
    hts(f"{HEREST} -s stats all.list")
    for flags, order in (("", ">"), ("-C natural.cnf", "<")):
        edit("LS stats\nTB 0 g_ {*.state[2].stream[1]}\nCM .\n", f"-p -m {flags}")
        assert np.fromfile("pdf.1", f"{order}i4")[0] == 1
        assert np.allclose(np.fromfile("pdf.1", f"{order}f4")[1:3], np.vstack(data).mean(axis=0)[:2], atol=1e-5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{HEREST} -z xforms all.list", "HERest does not support the flag '-z'"),
        (f"{HEREST} -u zmv all.list", "z is not supported"),
        (f"{HEREST} -u mvdmv all.list", "no duration models"),
        (f"{HEREST} a.list", "0.lab, line 1: 'x-a+x/J:0' is not in the model list"),
        (f"{HEREST} -p 0 all.list", "0.cmp: is not an accumulator file of ours"),
        ("HERest -H all.mmf all.list", "It was given 1 file names"),
        ("HMGenS all.list all.list 0.lab other/0.lab", "the same output files as 0.lab"),
        ("HSMMAlign all.list all.list 0.cmp other/0.cmp", "the same output files as 0.cmp"),
        ("HMGenS -c 3 all.list all.list 0.lab", "-c is '3', but must be a whole number from 0 to 2"),
        ("HInit -m 20 proto 0.cmp", "has 1 segments of at least 1 frames, but needs 20"),
        ("HInit -l a proto 0.cmp", "0.lab: has no times"),
        ("HHEd -H all.mmf edit.hed all.scp", "all.scp"),
    ],
)
def test_refusals_name_their_cause(data, line, cause):
    assert cause in refused(line)


@pytest.mark.parametrize(
    ("commands", "flags", "cause"),
    [
        ("CO early.list\nSS 2", "", "line 2: the command 'SS' is not supported"),
        ("CO early.list\nAU all.list", "", "line 2: AU: there are no trees"),
        ("UT {*.state[3]}", "", "states 2 to 2"),
        ("TB 0 g_ {*.state[2]}", "-p -m", "with RO or LS"),
    ],
)
def test_a_script_that_fails_writes_nothing(data, commands, flags, cause):
    before = Path("all.mmf").read_bytes()
    assert cause in edit(commands, flags, refused)
    assert Path("all.mmf").read_bytes() == before
    assert not Path("early.list").exists()


def test_an_unsupported_setting_is_refused_by_name(data):
    Path("semi.cnf").write_text("NUMNUISANCEDIM = 20\n")
    assert "semi.cnf, line 1: the setting NUMNUISANCEDIM is not supported" in refused(f"{HEREST} -C semi.cnf all.list")


@pytest.mark.parametrize("name", NAMES)
def test_a_program_alone_lists_its_flags(name):
    assert hts(name).stdout.startswith(f"Usage: {name} [flags]")


def test_links_replace_their_own_kind_but_not_the_real_programs(tmp_path):
    succeed("hts", "link", tmp_path)
    succeed("hts", "link", tmp_path)
    (tmp_path / "HHEd").write_bytes(b"\x7fELF")
    assert "may be the real program" in refusal("hts", "link", tmp_path)
    assert (tmp_path / "HHEd").read_bytes() == b"\x7fELF"
