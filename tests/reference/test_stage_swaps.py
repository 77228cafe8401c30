"""One stage of an HTS recipe swapped for ours: it starts from HTS's files, and HTS's next stage reads its own."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.formats.io.audio import read_audio
from ctxtts.voice.loading import load_model
from tests.conftest import ROOT, program, succeed
from tests.reference.helpers import CONFIG, GENERATED, floats, hts_model, untied_table, worst_differences

SETTINGS = "--config", ROOT / "configs/hts.toml"
METHODS = ("hard", "shared", "soft", "hmem", "fujisaki")


def data(hts):
    return "--features", hts / "cmp", "--labels", hts / "labels/full.mlf", *SETTINGS


def real(hts, name, line):
    """One of HTS's own programs, run among the reference files. It must neither fail nor warn of a model."""
    result = subprocess.run([program(name), *line.split()], cwd=hts, capture_output=True, text=True)
    assert result.returncode == 0 and "ERROR" not in result.stdout + result.stderr, result.stdout + result.stderr
    return result.stdout


def herest(hts, models, out, names="lists/full.list", script="lists/train.scp", labels="labels/full.mlf", flags=""):
    out.mkdir()
    sets = f"-H {models}/cmp.mmf -N {models}/dur.mmf -M {out} -R {out} {names} {names}"
    line = f"-B -T 1 -C config/trn.cnf -S {script} -I {labels} -m 1 -u tmvwdmv -w 5000 -t 1500 100 5000 {flags} {sets}"
    return float(re.search(r"average log prob per frame = (\S+)", real(hts, "HERest", line))[1])


def hmgens(hts, models, trees, out, names="lists/full.list"):
    """Add the unseen models with HHEd, and generate with HMGenS."""
    out.mkdir()
    for kind, streams in (("cmp", ("mgc", "lf0")), ("dur", ("dur",))):
        loads = "".join(f"LT {trees}/{stream}.inf\n" for stream in streams)
        (out / "edit.hed").write_text(f"{loads}AU lists/full_all.list\nCO {out}/{kind}.tiedlist\n")
        real(
            hts, "HHEd", f"-B -C config/trn.cnf -p -i -H {models}/{kind}.mmf -w {out}/{kind}.mmf {out}/edit.hed {names}"
        )
    sets = f"-H {out}/cmp.mmf -N {out}/dur.mmf -M {out} {out}/cmp.tiedlist {out}/dur.tiedlist"
    real(hts, "HMGenS", f"-B -C config/syn.cnf -c 0 -S lists/gen.scp {sets}")


def assert_speaks_as_hmgens(hts, models, theirs):
    succeed("generate", "--model", models, "--labels", hts / "labels/gen", "--no-gv", "--out", theirs / "g", *SETTINGS)
    for utterance in GENERATED:
        for name, size in (("mgc", 25), ("lf0", 1)):
            ours, expected = (floats(f / f"{utterance}.{name}", size) for f in (theirs / "g" / name, theirs))
            assert ours.shape == expected.shape and abs(ours - expected).max() < 1e-3


def test_cluster_splits_hts_untied_models_and_statistics_as_hhed(hts, slt, tmp_path):
    inputs = "--model", hts / "full1", "--stats", hts / "full1/cmp.stats", "--questions", slt / "questions.hed"
    succeed("cluster", *inputs, *SETTINGS, "--out", tmp_path / "cmp.mmf")
    ours, theirs = load_model(tmp_path, CONFIG), hts_model(hts, "clustered")
    assert ours.summary == theirs.summary
    assert (worst_differences(ours, theirs, Contexts(theirs.model_names)) < 1e-3).all()


def test_our_trees_spell_each_question_as_hheds_do(hts, slt, tmp_path):
    """HHEd refuses to load two files that do not."""
    inputs = "--model", hts / "full1", "--stats", hts / "full1/cmp.stats", "--questions", slt / "questions.hed"
    succeed("cluster", *inputs, *SETTINGS, "--streams", "dur", "--out", tmp_path / "cmp.mmf")
    ours, theirs = (
        dict(re.findall(r"(?m)^QS (\S+) (.*)", file.read_text()))
        for file in (tmp_path / "dur.inf", hts / "clustered/lf0.inf")
    )
    assert len(both := ours.keys() & theirs.keys()) > 10 and all(ours[name] == theirs[name] for name in both)


def test_align_can_write_the_very_lines_of_hsmmalign(hts, tmp_path):
    succeed("align", "--model", hts / "tied", *data(hts), "--format", "hsmmalign", "--out", tmp_path)
    ours, theirs = ((folder / "arctic_a0001.lab").read_text().split() for folder in (tmp_path, hts / "align/state"))
    assert ours == theirs


def test_untie_gives_the_statistics_of_herest(hts, tmp_path):
    succeed("train", "--model", hts / "mono1", *data(hts), "--untie", "--out", tmp_path / "cmp.mmf")
    for kind in ("cmp", "dur"):
        ours, theirs = (read_occupancies(folder / f"{kind}.stats") for folder in (tmp_path, hts / "full1"))
        rows = Contexts(ours.names).numbers(theirs.names)
        assert np.array_equal(ours.counts[rows], theirs.counts)
        assert abs(ours.occupancy[rows] - theirs.occupancy).max() < 0.01


@pytest.mark.parametrize("with_trees", [False, True])
def test_train_keeps_the_macros_that_hts_own_trees_name(hts, tmp_path, with_trees):
    for name in ("cmp.mmf", "dur.mmf"):
        shutil.copy(hts / "clustered" / name, tmp_path)
    start = "--model", tmp_path, *("--trees", hts / "clustered") * with_trees
    succeed("train", *start, *data(hts), "--iterations", 1, "--out", tmp_path / "out/cmp.mmf")
    ours, theirs = load_model(tmp_path / "out", CONFIG, [hts / "clustered"]), hts_model(hts, "tied", "clustered")
    contexts = Contexts(read_model_list(hts / "lists/full_all.list"))
    assert np.allclose(untied_table(ours, contexts)["mgc"].mean, untied_table(theirs, contexts)["mgc"].mean, atol=1e-3)


@pytest.mark.long
@pytest.mark.external
def test_hhed_clones_our_monophones_and_clusters_our_untied_models(hts, tmp_path):
    program("HHEd")
    succeed("train", "--model", hts / "mono0", *data(hts), "--iterations", 1, "--out", tmp_path / "mono/cmp.mmf")
    (full := tmp_path / "full").mkdir()
    for kind in ("cmp", "dur"):
        sets = f"-H {tmp_path}/mono/{kind}.mmf -w {full}/{kind}.mmf"
        real(hts, "HHEd", f"-B -C config/trn.cnf -p -i {sets} edit/m2f.hed lists/mono.list")
    assert herest(hts, full, tmp_path / "full1") == pytest.approx(70.45981, abs=1e-3)

    succeed("train", "--model", tmp_path / "mono", *data(hts), "--untie", "--out", tmp_path / "untied/cmp.mmf")
    for stream, kind, leaves in (("mgc", "cmp", 101), ("lf0", "cmp", 308), ("dur", "dur", 41)):
        script = (hts / f"edit/clustered_{stream}.hed").read_text()
        (tmp_path / "edit.hed").write_text(re.sub(r'"(full1|clustered)/', f'"{tmp_path}/untied/', script))
        sets = f"-H {tmp_path}/untied/{kind}.mmf -w {tmp_path}/untied/{kind}.mmf {tmp_path}/edit.hed lists/full.list"
        real(hts, "HHEd", f"-B -C config/trn.cnf -C config/{stream}.cnf -p -i -m -a 1.0 {sets}")
        assert f"{stream}: {leaves} leaves" in load_model(tmp_path / "untied", CONFIG).summary


@pytest.mark.long
@pytest.mark.external
def test_hhed_reads_trees_that_are_exact_for_listed_contexts(hts, slt, tmp_path):
    program("HHEd")
    cluster = "cluster", "--model", hts / "clustered", *data(hts), "--questions", slt / "questions.hed"
    succeed(*cluster, "--method", "soft", "--out", tmp_path / "soft")
    export = "export", "--model", tmp_path / "soft", "--format", "mmf", "--out", tmp_path / "mmf"
    succeed(*export, "--labels", hts / "labels/full.mlf")
    hmgens(hts, tmp_path / "mmf", tmp_path / "mmf", tmp_path / "gen", tmp_path / "mmf/full.list")
    assert_speaks_as_hmgens(hts, tmp_path / "mmf", tmp_path / "gen")


@pytest.fixture(scope="module")
def recipe(hts, slt, tmp_path_factory):
    """The output of recipes/hts_files.sh, with the reference sentences dealt out to two pretended speakers."""
    folder, ids = tmp_path_factory.mktemp("recipe"), sorted(file.stem for file in (hts / "cmp").iterdir())
    (folder / "ids").write_text("\n".join(ids))
    (folder / "speakers").write_text("".join(f"{name} {'ab'[number % 2]}\n" for number, name in enumerate(ids)))
    (folder / "ctxtts").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m ctxtts "$@"\n')
    (folder / "ctxtts").chmod(0o755)
    given = {
        "LIST": str(folder / "ids"),
        "SPEAKERS": str(folder / "speakers"),
        "PATH": f"{folder}:{os.environ['PATH']}",
    }
    inputs = slt / "wav", slt / "full", slt / "questions.hed", hts / "labels/gen"
    subprocess.run([ROOT / "recipes/hts_files.sh", *inputs, folder / "out"], env=os.environ | given, check=True)
    return folder / "out"


@pytest.mark.long
def test_the_recipe_speaks_by_each_method_and_leaves_only_hts_files(recipe):
    kinds = {file.suffix for file in recipe.rglob("[!.]*") if file.is_file()}
    assert kinds == {".mgc", ".lf0", ".dur", ".cmp", ".scp", ".mmf", ".inf", ".list", ".stats", ".lab", ".wav"}
    takes = [read_audio(recipe / method / "wav/arctic_b0490.wav", 16000) for method in METHODS]
    assert all(len(take) > 32000 and take.std() > 300 for take in takes)
    assert len({take.tobytes() for take in takes}) == len(METHODS)


@pytest.mark.long
@pytest.mark.external
@pytest.mark.parametrize("stage", ["mono", "untied", "clustered", "tied", *(f"{name}/models" for name in METHODS)])
def test_real_hts_reads_each_file_of_the_recipe(hts, recipe, tmp_path, stage):
    program("HERest")
    models, script = recipe / stage, recipe / "cmp/files.scp"
    names = models / "full.list"
    for kind in ("cmp", "dur"):
        (tmp_path / "edit.hed").write_text(f"LS {models}/{kind}.stats\n")
        real(hts, "HHEd", f"-C config/trn.cnf -H {models}/{kind}.mmf -w {tmp_path}/a {tmp_path}/edit.hed {names}")
    if stage == "untied":
        return  # They have no floors, so only clustering can use them.
    labels = "labels/mono.mlf" if stage == "mono" else "labels/full.mlf"
    train = "train", "--model", models, "--features", recipe / "cmp", "--labels", hts / labels, *SETTINGS
    ours = re.search(r"per frame (\S+)", succeed(*train, "--iterations", 1, "--out", tmp_path / "ours").output)[1]
    assert herest(hts, models, tmp_path / "next", names, script, labels) == pytest.approx(float(ours), abs=0.01)
    if stage == "mono":
        return
    # The recipe's own list serves, and the trees still do after HERest.
    hmgens(hts, models, models, tmp_path / "gen")
    assert_speaks_as_hmgens(hts, models, tmp_path / "gen")
    hmgens(hts, tmp_path / "next", models, tmp_path / "gen-next")
    (tmp_path / "edit.hed").write_text(f"LT {models}/gv_mgc.inf\nLT {models}/gv_lf0.inf\nAU lists/full_all.list\n")
    real(hts, "HHEd", f"-C config/trn.cnf -p -H {models}/gv.mmf -w {tmp_path}/a {tmp_path}/edit.hed {names}")
    if (aligned := models.parent / "aligned/arctic_a0001.lab").exists():
        real(hts, "HMGenS", f"-B -C config/syn.cnf -c 0 -s -H {models}/cmp.mmf -M {tmp_path} {names} {aligned}")
        assert len(floats(tmp_path / "arctic_a0001.mgc", 25)) == len(floats(recipe / "data/mgc/arctic_a0001.mgc", 25))
