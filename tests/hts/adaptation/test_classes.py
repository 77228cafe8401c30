"""Regression trees (RC, DR) and shared trees (TB), on one-state models whose structure is planted."""

from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.htk.transforms import MacroLibrary, class_table
from ctxtts.formats.htk.trees import read_trees
from tests.hts.estimation.helpers import hts, refused

PROTOTYPE = """~o <VECSIZE> 1 <USER> <DIAGC> ~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 0 <VARIANCE> 1 1
<TRANSP> 3  0 1 0  0 0.5 0.5  0 0 0 <ENDHMM>"""
LEVELS = np.repeat([0, 4, 20, 24], 4)
NAMES = [f"x-a+x/H:{number // 8}/L:{number // 4 % 2}/O:{number % 2}/N:{number}" for number in range(16)]
QUESTIONS = 'RO 0 stats\nQS "high" {*/H:1/*}\nQS "low" {*/L:1/*}\nQS "odd" {*/O:1/*}\n'
TRAIN = "HERest -C my.cnf -S all.scp -m 1 -h %%%_* -s stats -H all.mmf all.list"


def edit(script, flags="", run=hts):
    Path("edit.hed").write_text(script)
    return run(f"HHEd -C my.cnf -p -m -H all.mmf {flags} edit.hed all.list")


def train(utterances, setting=""):
    """Train a model of each name from 30 frames of each (speaker, model, level)."""
    random, files = np.random.default_rng(0), []
    for speaker, model, level in utterances:
        files.append(f"{speaker}_{model}.cmp")
        write_parameters(Path(files[-1]), Parameters(np.float32(random.normal(level, 1, (30, 1))), 50000, 9), ">")
        Path(f"{speaker}_{model}.lab").write_text(NAMES[model])
    texts = {"all.scp": "\n".join(files), "all.list": "\n".join(NAMES), "a.list": "a", "a": PROTOTYPE}
    for name, text in {**texts, "edit.hed": "CL all.list", "my.cnf": setting}.items():
        Path(name).write_text(text)
    hts("HHEd -w all.mmf edit.hed a.list")
    hts(TRAIN)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def partition(name):
    """Return the levels of the models in each class."""
    tree, models = MacroLibrary().regression_tree(Path(f"out/{name}.tree")), read_mmf([Path("all.mmf")])
    classes = class_table(tree.base, models)[0][models.state_rows[models.model_states[:, 0], 0], 0]
    levels = LEVELS[[NAMES.index(name) for name in models.names]]
    return sorted(sorted(set(levels[classes == number])) for number in range(len(tree.base.classes)))


@pytest.mark.parametrize(
    ("count", "expected"), [(1, [[0, 4, 20, 24]]), (2, [[0, 4], [20, 24]]), (4, [[0], [4], [20], [24]])]
)
def test_rc_splits_the_means(count, expected):
    train(("ann", model, level) for model, level in enumerate(LEVELS))
    edit(f"LS stats\nRC {count} reg", "-M out")
    assert partition("reg") == expected and not Path("out/all.mmf").exists()
    assert "Load their statistics first" in edit("RC 2 reg", run=refused)


@pytest.mark.parametrize(
    ("limit", "expected"), [(0, [[0], [4], [20], [24]]), (300, [[0, 4], [20, 24]]), (500, [[0, 4, 20, 24]])]
)
def test_dr_cuts_the_decision_tree_back(limit, expected):
    train((("ann", model, level) for model, level in enumerate(LEVELS)), f'SHRINKOCCTHRESH = "Vector 1 {limit}"')
    edit(QUESTIONS + "TB 0 s_ {*.state[2]}\nST tree.inf")
    hts(TRAIN)
    edit("LS stats\nLT tree.inf\nDR dec", "-M out")
    assert partition("dec") == expected


def asked():
    file = read_trees(Path("tree.inf"))
    return {file.questions[number].name for number in file.trees[0].tree.nodes[:, 0]}


def test_shared_trees_do_not_ask_what_only_tells_the_speakers_apart():
    # Bob alone says the odd contexts, and he is 10 higher. Both are 5 higher in the high ones.
    corpus = [("bob" if model % 2 else "ann", model, 10 * (model % 2) + 5 * (model // 8)) for model in range(16)]
    script = QUESTIONS + "TB 0 s_ {*.state[2]}\nST tree.inf"
    train(corpus)
    edit(script, "-w tied.mmf")
    assert asked() == {"high", "odd"}
    Path("my.cnf").write_text("SHAREDCLUSTERING = T")
    assert "these trees are not shared" in edit(script, "-w tied.mmf").output
    hts(TRAIN)
    edit(script, "-w tied.mmf")
    assert asked() == {"high"}
    assert np.allclose(np.sort(read_mmf([Path("tied.mmf")]).pools[0].mean[:, 0]), [5, 10], atol=0.2)

    train([(speaker, model, -level) for speaker, model, level in corpus])
    Path("my.cnf").write_text("SHAREDCLUSTERING = T")
    assert "is not from the pass that made these models" in edit(script, run=refused)
    hts(TRAIN.replace("%%%_*", "*.%%%"))
    assert "needs several speakers" in edit(script, run=refused)
