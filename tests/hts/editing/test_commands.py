"""HHEd's ways of clustering and joining, on triphones with planted structure, and against the real HHEd."""

import shlex
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.trees import read_trees
from tests.conftest import program, refusal, succeed

NAMES = [f"{left}-{phone}+{right}" for left, phone, right in product("abcde", "ab", "abcde")]
QUESTIONS = "RO 0 stats\n" + "".join(f'QS "L{p}" {{{p}-*}}\nQS "R{p}" {{*+{p}}}\n' for p in "abcde")
REFERENCE = """QS Le { "e-*" }\nQS Rz { "*+z" }\nQS Rb { "*+b" }\nQS Cb { "*-b+*" }
{*}[2].stream[1]\n{\n0 Le -1 -2\n-1 Cb -3 "r_1"\n-2 Rz "r_2" "r_3"\n-3 Rb "r_4" "r_5"\n}\n"""
BY_PHONE = "".join(
    f"TB 40 {phone}{state}_ {{(*-{phone}+*).state[{state}]}}\n" for phone, state in product("ab", (2, 3))
).replace("]}", "].stream[1]}")
FIRST, SECOND = (f"TB 30 s{stream}_ {{*.state[2].stream[{stream}]}}\n" for stream in (1, 2))
EVERY = "".join(f"TB 30 s{n}{s}_ {{*.state[{n}].stream[{s}]}}\n" for n, s in product((2, 3), (1, 2)))


@pytest.fixture(autouse=True)
def triphones(tmp_path, monkeypatch):
    """Two-state models whose first stream lies 4 higher after "a", and also before "c". The second is MSD."""
    monkeypatch.chdir(tmp_path)
    random, text = np.random.default_rng(0), "~o <VECSIZE> 3 <USER> <DIAGC> <MSDINFO> 2 0 1 <STREAMINFO> 2 2 1\n"
    for name in NAMES:
        text += f'~h "{name}" <BEGINHMM> <NUMSTATES> 4\n'
        for state in (2, 3):
            first, second, third = random.normal(4 * (name[0] == "a" or name[-1] == "c"), 0.4, 3)
            voiced = round(random.uniform(0.1, 0.4) + 0.5 * (name[0] == "d"), 3)
            text += f"""<STATE> {state} <STREAM> 1 <MEAN> 2 {first} {second} <VARIANCE> 2 1 1 <STREAM> 2 <NUMMIXES> 2
                <MIXTURE> 1 {voiced} <MEAN> 1 {third} <VARIANCE> 1 1 <MIXTURE> 2 {1 - voiced} <MEAN> 0 <VARIANCE> 0\n"""
        text += "<TRANSP> 4  0 1 0 0  0 0.5 0.5 0  0 0 0.5 0.5  0 0 0 0 <ENDHMM>\n"
    occupancy = random.uniform(20, 60, (len(NAMES), 2)).tolist()
    stats = "".join(f'{n + 1} "{name}" 3 {occupancy[n][0]} {occupancy[n][1]}\n' for n, name in enumerate(NAMES))
    files = {"in.mmf": text, "stats": stats, "reference.inf": REFERENCE, "apart.cnf": "TREEMERGE = F"}
    lists = {"list": NAMES, "more": [*NAMES, "z-a+c", "z-b+z", "a+z"], "other": [*NAMES, "a-z+a"]}
    for name, content in (files | {name: "\n".join(names) for name, names in lists.items()}).items():
        Path(name).write_text(content + "\n")


def ours(*words):
    return succeed("hts", "HHEd", *words)


def refused(*words):
    return refusal("hts", "HHEd", *words)


def real(*words):
    subprocess.run([program("HHEd"), *words], capture_output=True, check=True)


def edit(script, flags="", run=ours, source="in.mmf", target="out.mmf"):
    Path("edit.hed").write_text(script)
    return run(*shlex.split(f"-H {source} -w {target} {flags} edit.hed list"))


def pdfs(path="out.mmf", stream=0, position=0):
    """Return each model's macro name, if it has one, and its mean, variance and weight."""
    models = read_mmf([Path(path)])
    pool, states = models.pools[stream], models.model_states[:, position].tolist()
    return {
        name: (
            models.state_macros.get(state) or pool.macros.get(row),
            np.hstack([pool.mean[row], pool.variance[row], pool.weight[row]]),
        )
        for name, state, row in zip(models.names, states, models.state_rows[states, stream].tolist(), strict=True)
    }


def clusters(path="out.mmf", stream=0, position=0):
    found = pdfs(path, stream, position)
    return {frozenset(name for name in found if found[name][0] == macro) for macro, _ in found.values()}


def asked(path="out.inf"):
    file = read_trees(Path(path))
    return [file.questions[number].name for number in file.trees[0].tree.nodes[:, 0]]


def test_leaves_that_are_alike_are_merged_unless_treemerge_is_off():
    high = frozenset(name for name in NAMES if name[0] == "a" or name[-1] == "c")
    edit(f"{QUESTIONS}{FIRST}ST out.inf\n", "-p")
    assert clusters() == {high, frozenset(NAMES) - high}
    assert sorted(asked()) == ["La", "Rc"]
    edit(QUESTIONS + FIRST, "-p -C apart.cnf")
    assert len(clusters()) == 3


def test_a_reference_tree_is_followed_as_far_as_the_mode_says():
    script = f"{QUESTIONS}LT reference.inf\n{FIRST}ST out.inf\n"
    edit(script, "-p -q 3 -C apart.cnf")
    assert asked() == ["Le", "Cb", "Rb"]  # No model answers Rz.
    edit(script, "-p -q 1 -C apart.cnf")
    assert asked()[:2] == ["Le", "Cb"]
    assert {"La", "Rc"} < set(asked())
    strict = script.replace("TB 30", "TB 300")
    edit(strict, "-p -q 2 -C apart.cnf")
    assert asked() == []
    edit(strict, "-p -q 0 -C apart.cnf")
    assert sorted(asked()) == ["La", "Rc"]
    assert "-q needs a reference tree {*}[2]" in edit(QUESTIONS + FIRST, "-p -q 1", refused)


def test_trees_by_base_phone_serve_that_phone_alone():
    edit(f"{QUESTIONS}{BY_PHONE}ST out.inf\n", target="tied.mmf")
    assert "\nb[3].stream[1]\n" in Path("out.inf").read_text()
    edit("LT out.inf\nAU more\n", source="tied.mmf")
    found = pdfs()
    assert [found[name][0] for name in ("z-a+c", "z-b+z", "a+z")] == [found[n][0] for n in ("b-a+c", "b-b+b", "b-a+b")]
    assert found["z-b+z"][0].startswith("b2_")
    assert "no tree of state 2 serves 'a-z+a'" in edit("LT out.inf\nAU other\n", "", refused, "tied.mmf")
    assert "there are several" in edit("LT out.inf\nAU other\n", "-s", refused, "tied.mmf")


def test_a_single_tree_serves_every_phone():
    assert "Pass -p or -s" in edit(QUESTIONS + FIRST).stderr
    Path("single.cnf").write_text("SINGLETREE = T\n")
    for flags in ("-s", "-C single.cnf"):
        edit(f"{QUESTIONS}{EVERY}AU other\n", flags)
        assert pdfs()["a-z+a"][0] == pdfs()["a-a+a"][0]


def test_streams_clustered_apart_and_joined_equal_those_clustered_together():
    edit(QUESTIONS + FIRST + SECOND, "-p -B", target="both.mmf")
    edit(QUESTIONS + FIRST, "-p -B", target="first.mmf")
    edit(QUESTIONS + SECOND, "-p -B", target="second.mmf")
    edit("JM first.mmf {*.state[2].stream[1]}\nJM second.mmf {*.state[2].stream[2]}\n", "-B")
    assert Path("out.mmf").read_bytes() == Path("both.mmf").read_bytes()
    assert "JM keeps 2 macros" in edit("JM first.mmf {*.state[2].stream[1]}\n", source="both.mmf").stderr
    edit("TI one {*.state[3]}\n", target="state.mmf")
    edit("JM state.mmf {(a-*).state[3]}\n")
    assert {name for name, (macro, _) in pdfs(position=1).items() if macro} == set(NAMES[:10])
    use_monophone()
    assert "has no model 'b-a+z'" in edit("CL wider\nJM in.mmf {*.state[2]}\n", "", refused, "a.mmf")


def use_monophone():
    Path("list").write_text("a\n")
    Path("a.mmf").write_text(Path("in.mmf").read_text().replace('"a-a+a"', '"a"'))
    Path("wider").write_text("b-a+z\nc-a+c\n")


def test_macros_made_before_cloning_are_shared_by_the_copies():
    use_monophone()
    edit("MM trP {*.transP}\nMM S {*.state[3-9]}\nMM again {*.transP}\nCL wider\n", source="a.mmf")
    text = Path("out.mmf").read_text()
    assert (text.count('~t "trP1"'), text.count('~s "S1"'), text.count("again")) == (3, 3, 0)
    assert text.count("<STREAM> 1") == 3


def test_untying_every_stream_unties_their_macros():
    edit(f"{QUESTIONS}{EVERY}UT {{*.state[2-3].stream[1-2]}}\n", "-p")
    assert "~p" not in Path("out.mmf").read_text()


def test_the_layout_of_hts_2_2():
    Path("old.cnf").write_text("PDFLAYOUT = 2.2\n")
    script = f"{QUESTIONS}{SECOND}CM .\n"
    assert "no hts_engine reads" in edit(script, "-p").stderr
    (count,), leaves = np.fromfile("pdf.2", ">i4", 1), np.fromfile("pdf.2", ">f4")[1:].reshape(-1, 3)
    assert not edit(script, "-p -C old.cnf").stderr
    assert np.fromfile("pdf.2", ">i4", 4).tolist() == [1, 1, 1, count]
    assert np.allclose(np.fromfile("pdf.2", ">f4")[4:].reshape(-1, 4), np.column_stack([leaves, 1 - leaves[:, 2]]))


LOW = EVERY.replace("TB 30", "TB 4")
FOLLOW = f"LT reference.inf\n{FIRST}"


@pytest.mark.external
@pytest.mark.parametrize(
    ("script", "flags"),
    [
        (EVERY, "-p"),
        (LOW, "-p"),
        (LOW, "-p -C apart.cnf"),
        (f"{EVERY}AU other\n", "-s"),
        (f"{EVERY}AU other\nUT {{*.state[2].stream[1-2]}}\n", "-s -p -m -a 0.3"),
        (BY_PHONE + BY_PHONE.replace("[1]", "[2]").replace("_", "v_") + "AU more\n", ""),
        *((FOLLOW, f"-p -r 1 -q {mode} -C apart.cnf") for mode in range(4)),
        (FOLLOW, "-p -r 1 -q 1 -m"),
        ("JM tied.mmf {*.state[2].stream[2]}\nJM tied.mmf {(a-*).state[3]}\n", ""),
    ],
)
def test_the_models_are_those_of_hts(script, flags):
    edit(QUESTIONS + FIRST + SECOND + "TI one {*.state[3]}\n", "-p", target="tied.mmf")
    edit(QUESTIONS + script, flags)
    edit(QUESTIONS + script, flags, real, target="real.mmf")
    for stream, position in product((0, 1), repeat=2):
        assert clusters("out.mmf", stream, position) == clusters("real.mmf", stream, position)
        found, expected = pdfs("out.mmf", stream, position), pdfs("real.mmf", stream, position)
        assert max(abs(found[name][1] - expected[name][1]).max() for name in expected) < 1e-4


@pytest.mark.external
@pytest.mark.parametrize("natural", "TF")
def test_cm_writes_the_bytes_of_hts_in_either_order(natural):
    Path("order.cnf").write_text(f"NATURALWRITEORDER = {natural}\n")
    edit(f"{QUESTIONS}{EVERY}ST out.inf\n", "-p -m -B", target="tied.mmf")
    written = []
    for run in (ours, real):
        edit("LT out.inf\nCM .\n", "-p -C order.cnf", run, "tied.mmf")
        written.append([Path(f"pdf.{stream}").read_bytes() for stream in (1, 2)])
    assert written[0] == written[1]
