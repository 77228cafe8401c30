"""The command lines that made the reference data, run through the links on a copy of it."""

import os
import re
import shlex
import shutil
import stat
import subprocess

import numpy as np
import pytest

from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.formats.htk.trees import read_trees
from tests.conftest import succeed
from tests.reference.helpers import (
    GENERATED,
    floats,
    hts_corpus,
    hts_model,
    measurable_parts,
    worst_differences,
)

pytestmark = pytest.mark.slow

C = "-A -C config/trn.cnf -D -T 1"
E = "-A -B -C config/trn.cnf -D -T 1 -p -i"
G = "-A -B -C config/syn.cnf -D -T 1 -c 0"
DATA = f"{C} -S lists/train.scp"
LISTS = "lists/full.list lists/full.list"


@pytest.fixture(scope="module")
def links(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links") / "my bin"
    succeed("hts", "link", folder)
    return folder


class Copy:
    """A copy of the reference data, from which each test removes what it will make again."""

    def __init__(self, hts, folder, links):
        self.path, self.links = shutil.copytree(hts, folder, copy_function=shutil.copyfile), links
        for place in (self.path, *self.path.rglob("*/")):
            place.chmod(stat.S_IRWXU)

    def empty(self, *folders):
        for folder in folders:
            for file in (self.path / folder).iterdir():
                file.unlink()

    def run(self, line):
        program, *arguments = shlex.split(line)
        done = subprocess.run([self.links / program, *arguments], cwd=self.path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run_here(self, line):
        """In this process, for the commands that run once a phone."""
        before = os.getcwd()
        os.chdir(self.path)
        try:
            return succeed("hts", *shlex.split(line)).stdout
        finally:
            os.chdir(before)


@pytest.fixture
def copy(hts, tmp_path, links):
    return Copy(hts, tmp_path / "hts", links)


def assert_same_models(ours, theirs, rtol=1e-6, atol=0.0):
    ours, theirs = read_mmf([ours]), read_mmf([theirs])
    assert sorted(ours.names) == sorted(theirs.names)
    order = [ours.names.index(name) for name in theirs.names]
    for stream, (mine, pool) in enumerate(zip(ours.pools, theirs.pools, strict=True)):
        rows, expected = (
            ours.state_rows[ours.model_states[order], stream],
            theirs.state_rows[theirs.model_states, stream],
        )
        for field in ("mean", "variance", "weight"):
            used = (pool.weight[expected] > 1e-5) | (field == "weight")
            found, wanted = getattr(mine, field)[rows][used], getattr(pool, field)[expected][used]
            assert np.allclose(found, wanted, rtol, atol), (stream, field)
    transitions = ours.transitions[ours.model_transitions[order]]
    assert np.allclose(transitions, theirs.transitions[theirs.model_transitions], rtol, max(atol, 1e-6))
    assert ours.variance_macros.keys() == theirs.variance_macros.keys()


def likelihood(text):
    return float(re.search(r"average log prob per frame = (\S+)", text)[1])


def test_hcompv(copy, hts):
    for name in ("average.mmf", "vFloors"):
        (copy.path / "init" / name).unlink()
    copy.run(f"HCompV {DATA} -m -M init -o average.mmf init/proto")
    assert_same_models(copy.path / "init/average.mmf", hts / "init/average.mmf", 1e-5, 1e-7)
    ours, theirs = (read_mmf([place / "init/vFloors"]).variance_macros for place in (copy.path, hts))
    assert all(np.allclose(ours[name], floor, rtol=1e-5, atol=0) for name, floor in theirs.items())


@pytest.mark.parametrize("program", ["HInit", "HRest"])
def test_hinit_and_hrest_for_every_phone(copy, hts, program):
    common = f"{DATA} -m 1 -u tmvw -w 5000 -H init/init.mmf"
    lines = {
        "HInit": f"HInit {common} -M hinit -I labels/mono.mlf -l PH -o PH init/proto",
        "HRest": f"HRest {common} -M hrest/cmp -I labels/mono.mlf -l PH -g hrest/dur/PH hinit/PH",
    }
    folders = ["hinit"] if program == "HInit" else ["hrest/cmp", "hrest/dur"]
    copy.empty(*folders)
    logs = re.split(rf"^{program} -A.* -l (\S+) .*$", (hts / "log" / f"{program}.log").read_text(), flags=re.MULTILINE)
    assert len(logs) == 1 + 2 * 41
    worst = 0
    for phone, log in zip(logs[1::2], logs[2::2], strict=True):
        output = (copy.run if phone == "aa" else copy.run_here)(lines[program].replace("PH", phone))
        ours = float(re.findall(r"mean log-likelihood (\S+)", output)[-1])
        theirs = float(re.findall(r"(?:Average LogP|LogProb at iter \d+) = *(\S+)", log)[-1])
        worst = max(worst, abs(ours / theirs - 1))
    print(program, "likelihood differs by at most", worst)
    assert worst < 0.01
    for folder in folders:
        assert_same_models(copy.path / folder / "aa", hts / folder / "aa", 1e-2, 1e-2)


@pytest.mark.parametrize("name", ["cmp", "dur"])
def test_collecting_and_converting_monophones(copy, hts, name):
    copy.empty("mono0", "mono0_text")
    copy.run(f"HHEd {E} -d hrest/{name} -w mono0/{name}.mmf edit/lvf_{name}.hed lists/mono.list")
    (copy.path / "mono0").rename(copy.path / "mono0_raw")
    copy.run(f"HHEd {C} -p -i -H mono0_raw/{name}.mmf -w mono0_text/{name}.mmf edit/empty.hed lists/mono.list")
    copy.run(f"HHEd {E} -H mono0_text/{name}.mmf -w mono0/{name}.mmf edit/empty.hed lists/mono.list")
    for folder in ("mono0_text", "mono0"):
        assert_same_models(copy.path / folder / f"{name}.mmf", hts / folder / f"{name}.mmf", 1e-5)
        assert (b"<BEGINHMM>" in (copy.path / folder / f"{name}.mmf").read_bytes()) == (folder == "mono0_text")


def herest(before, after, kind, flags):
    models = f"-H {before}/cmp.mmf -N {before}/dur.mmf -M {after} -R {after}"
    common = f"{DATA} -I labels/{kind}.mlf -m 1 -u tmvwdmv -w 5000"
    return f"HERest {common} {models} {flags} lists/{kind}.list lists/{kind}.list"


def assert_same_statistics(ours, theirs):
    ours, theirs = read_occupancies(ours), read_occupancies(theirs)
    order = [ours.names.index(name) for name in theirs.names]
    assert np.array_equal(ours.counts[order], theirs.counts)
    assert np.allclose(ours.occupancy[order], theirs.occupancy, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize(
    ("before", "after", "kind", "flags"),
    [
        ("mono0", "mono1", "mono", "-B -c 1000 -s mono1/cmp.stats"),
        ("mono0", "mono1_text", "mono", "-c 1000"),
        ("mono0", "mono1_pruned", "mono", "-B -t 1500 100 5000"),
        ("clustered", "tied", "full", "-B -c 1000 -s tied/cmp.stats"),
    ],
)
def test_herest(copy, hts, before, after, kind, flags):
    copy.empty(after)
    output = copy.run(herest(before, after, kind, flags))
    assert likelihood(output) == pytest.approx(likelihood((hts / "log" / f"{after}.log").read_text()), abs=1e-4)
    corpus = hts_corpus(hts, f"{kind}.mlf")
    # With -c 10, HTS estimates a voiced Gaussian that saw under a frame from whichever crumbs pass that cut.
    measurable = measurable_parts(hts_model(hts, before), corpus, 1.0 if "pruned" in after else None)
    assert (
        worst_differences(hts_model(copy.path, after), hts_model(hts, after), corpus.contexts, measurable) < 1e-3
    ).all()
    ours, theirs = (read_mmf([place / after / "dur.mmf"]).variance_macros for place in (copy.path, hts))
    assert all(np.allclose(ours[name], floor, rtol=1e-4) for name, floor in theirs.items())
    assert set(np.unique(read_mmf([copy.path / after / "cmp.mmf"]).transitions)) == {0, 1}
    if "-s" in flags:
        assert_same_statistics(copy.path / after / "cmp.stats", hts / after / "cmp.stats")


def test_cloning_and_the_untied_pass(copy, hts):
    copy.empty("full1")
    for name in ("cmp", "dur"):
        copy.run(f"HHEd {E} -H mono1/{name}.mmf -w full0/{name}.mmf edit/m2f.hed lists/mono.list")
    output = copy.run(herest("full0", "full1", "full", "-B -c 1000 -C config/nvf.cnf -s full1/cmp.stats -w 0.0"))
    assert likelihood(output) == pytest.approx(likelihood((hts / "log/full1.log").read_text()), abs=1e-4)
    assert (
        worst_differences(hts_model(copy.path, "full1"), hts_model(hts, "full1"), hts_corpus(hts).contexts) < 1e-3
    ).all()
    assert_same_statistics(copy.path / "full1/cmp.stats", hts / "full1/cmp.stats")
    ours, theirs = (read_mmf([place / "full1/cmp.mmf"]).transition_macros for place in (copy.path, hts))
    assert sorted(ours.values()) == sorted(theirs.values())


def test_parallel_accumulators_give_the_same_model(copy):
    files = (copy.path / "lists/train.scp").read_text().split()
    copy.run(herest("clustered", "whole", "full", "-B -s whole/cmp.stats"))
    for part, own in enumerate((files[:10], files[10:]), 1):
        line = herest("clustered", "parts", "full", f"-B -p {part}")
        copy.run(f"{line.replace('-S lists/train.scp', '')} {' '.join(own)}")
    sums = " ".join(f"parts/HER{part}.{kind}.acc" for part in (1, 2) for kind in ("hmm", "dur"))
    copy.run(
        f"{herest('clustered', 'parts', 'full', '-B -p 0 -s parts/cmp.stats').replace('-S lists/train.scp', '')} {sums}"
    )
    for name in ("cmp.mmf", "dur.mmf"):
        assert_same_models(copy.path / "parts" / name, copy.path / "whole" / name)
    assert_same_statistics(copy.path / "parts/cmp.stats", copy.path / "whole/cmp.stats")


def test_clustering(copy, hts):
    copy.empty("clustered")
    for stream, source, name in (("mgc", "full1", "cmp"), ("lf0", "clustered", "cmp"), ("dur", "full1", "dur")):
        flags = f"-C config/{stream}.cnf -H {source}/{name}.mmf -m -a 1.0 -w clustered/{name}.mmf"
        copy.run(f"HHEd {E} {flags} edit/clustered_{stream}.hed lists/full.list")
        ours, theirs = (read_trees(place / "clustered" / f"{stream}.inf").trees for place in (copy.path, hts))
        assert [(own.state, own.streams, sorted(own.leaf_names)) for own in ours] == [
            (own.state, own.streams, sorted(own.leaf_names)) for own in theirs
        ]
    for name in ("cmp.mmf", "dur.mmf"):
        assert_same_models(copy.path / "clustered" / name, hts / "clustered" / name, 1e-3, 1e-5)
    by_trees = hts_model(copy.path, "clustered")
    assert (worst_differences(by_trees, hts_model(hts, "clustered"), hts_corpus(hts).contexts) < 1e-3).all()


@pytest.mark.parametrize(("level", "flag"), [("state", "-f"), ("phone", "")])
def test_hsmmalign_writes_the_same_bytes(copy, hts, level, flag):
    copy.empty(f"align/{level}")
    models = f"-H tied/cmp.mmf -N tied/dur.mmf -m align/{level}"
    copy.run(f"HSMMAlign {DATA} -I labels/full.mlf -w 1.0 -t 1500 100 5000 {flag} {models} {LISTS}")
    for file in (hts / "align" / level).iterdir():
        assert (copy.path / "align" / level / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("name", ["cmp", "dur"])
def test_unseen_models(copy, hts, name):
    copy.empty("unseen")
    copy.run(f"HHEd {E} -H tied/{name}.mmf -w unseen/{name}.mmf edit/mku_{name}.hed lists/full.list")

    def means_and_count(place):
        models, aliases = (
            read_mmf([place / "unseen" / f"{name}.mmf"]),
            read_model_list(place / "unseen" / f"{name}.tiedlist"),
        )
        rows = models.state_rows[models.model_states[[models.names.index(aliases[own]) for own in sorted(aliases)]]]
        return [pool.mean[rows[..., stream]].tolist() for stream, pool in enumerate(models.pools)], len(models.names)

    assert means_and_count(copy.path) == means_and_count(hts)


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("free", "-N unseen/dur.mmf -S lists/gen.scp unseen/cmp.tiedlist unseen/dur.tiedlist"),
        ("phone_times", "-m -N unseen/dur.mmf -S lists/gen.scp unseen/cmp.tiedlist unseen/dur.tiedlist"),
        ("state_times", f"-s unseen/cmp.tiedlist align/state/{GENERATED[0]}.lab"),
    ],
)
def test_hmgens(copy, hts, folder, arguments):
    copy.empty(f"hmgens/{folder}")
    copy.run(f"HMGenS {G} -H unseen/cmp.mmf -M hmgens/{folder} {arguments}")
    ours, theirs = (sorted((place / "hmgens" / folder).iterdir()) for place in (copy.path, hts))
    assert [file.name for file in ours] == [file.name for file in theirs]
    for mine, file in zip(ours, theirs, strict=True):
        if file.suffix == ".dur":
            assert re.findall(".*frame", mine.read_text()) == re.findall(".*frame", file.read_text())
        else:
            assert abs(floats(mine, 1) - floats(file, 1)).max() < 1e-4


@pytest.mark.parametrize(("stream", "name", "number"), [("mgc", "cmp", 1), ("lf0", "cmp", 2), ("dur", "dur", 1)])
def test_voice_pieces(copy, hts, stream, name, number):
    copy.empty("voice")
    copy.run(f"HHEd {E} -H tied/{name}.mmf edit/cnv_{stream}.hed lists/full.list")
    assert (copy.path / "tied" / f"{name}.mmf").read_bytes() == (hts / "tied" / f"{name}.mmf").read_bytes()
    assert (copy.path / f"voice/pdf.{number}").read_bytes() == (hts / f"voice/{stream}.pdf").read_bytes()
    ours, theirs = (
        (path).read_text().split("{*}", 1)[1].split()
        for path in (copy.path / f"voice/trees.{number}", hts / f"voice/tree-{stream}.inf")
    )
    assert ours == theirs
