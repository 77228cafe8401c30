"""Trees are used only with the models that were tied by them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.api import load_model
from ctxtts.context.contexts import Contexts
from ctxtts.errors import FileError
from ctxtts.formats.htk.trees import read_trees, write_trees
from tests.conftest import refusal, succeed
from tests.reference.helpers import CONFIG, floats


@pytest.fixture
def models(twenty, tmp_path):
    export = "export", "--model", twenty / "voice", "--format", "mmf"
    succeed(*export, "--labels", twenty / "labels", "--out", tmp_path / "models")
    return tmp_path / "models"


def smaller(file, out):
    """The trees of an earlier clustering: fewer leaves, and so only names that the models have too."""
    found = read_trees(file)
    trees = [replace(named, tree=named.tree.prune(max(named.tree.leaf_count // 2, 1))) for named in found.trees]
    trees = [
        replace(named, leaf_names=tuple(sorted(named.leaf_names, key=len)[: named.tree.leaf_count])) for named in trees
    ]
    write_trees(out, found.questions, trees)


def other_questions(file, out):
    found = read_trees(file)
    write_trees(out, found.questions[::-1], found.trees)


@pytest.mark.parametrize("name", ["mgc.inf", "lf0.inf", "dur.inf"])
@pytest.mark.parametrize("stale", [smaller, other_questions])
def test_trees_of_another_clustering_are_refused_though_their_leaves_exist(models, name, stale):
    stale(models / name, models / name)
    for trees in ([], [models], sorted(models.glob("*.inf"))):
        with pytest.raises(FileError, match=f"{name}: does not belong with"):
            load_model(models, trees=trees)


def test_a_folder_gives_the_trees_of_the_last_round_and_not_the_stale_ones(models, tmp_path):
    expected, trees = load_model(models), tmp_path / "trees"
    trees.mkdir()
    for name in ("mgc.inf", "lf0.inf", "dur.inf"):
        smaller(shutil.move(models / name, trees / f"{name}.untied"), trees / name)
    found, contexts = load_model(models, trees=[trees]), Contexts(["a^b-aa+d=e@1_2"])
    assert found.summary == expected.summary and list(found.gv) == list(expected.gv)
    for name, table in expected.tables(contexts).items():
        assert np.array_equal(found.tables(contexts)[name].rows, table.rows)
    with pytest.raises(FileError, match="does not belong"):
        load_model(models, trees=[trees / "dur.inf"])


def test_hts_own_trees_are_refused_with_its_untied_models(hts, tmp_path):
    generate = "generate", "--labels", hts / "labels/gen", "--out", tmp_path, "--trees", hts / "clustered"
    assert "is in none of the model sets" in refusal(*generate, "--model", hts / "mono1")


def test_a_recipes_folders_speak_as_hmgens_does(hts, tmp_path):
    """HTS's demo keeps cmp/NAME.mmf and dur/NAME.mmf, each with a `tiedlist` once unseen models are added."""
    for kind in ("cmp", "dur"):
        (tmp_path / kind).mkdir()
        shutil.copy(hts / "unseen" / f"{kind}.mmf", tmp_path / kind / "all.mmf.1mix")
        shutil.copy(hts / "unseen" / f"{kind}.tiedlist", tmp_path / kind / "tiedlist")
    assert len(load_model(tmp_path / "cmp/all.mmf.1mix", CONFIG).model_names) == 1049 + 39 + 32
    succeed(
        "generate", "--model", tmp_path / "cmp/all.mmf.1mix", "--labels", hts / "labels/gen", "--out", tmp_path / "g"
    )
    theirs = floats(hts / "hmgens/free/arctic_b0490.mgc", 25)
    assert abs(floats(tmp_path / "g/mgc/arctic_b0490.mgc", 25) - theirs).max() < 1e-4
