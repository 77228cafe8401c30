"""HERest -u s, against brute-force statistics and a general-purpose optimiser."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, read_parameters, write_parameters
from ctxtts.formats.htk.transforms import MacroLibrary
from tests.hts.estimation import helpers as sets
from tests.hts.estimation.helpers import SETS, hts, refused

BASE = """~b "stc.base" <MMFIDMASK> * <PARAMETERS> MIXBASE <STREAMINFO> 2 3 1 <NUMCLASSES> 3
<CLASS> 1 {*.state[2-3].stream[1].mix[1]}
<CLASS> 2 {*.state[2-3].stream[2].mix[1]}
<CLASS> 3 {*.state[2-3].stream[2].mix[2]}
"""
SETTINGS = 'TRANSKIND = SEMIT\nUSEBIAS = F\nSAVEFULLC = T\nBASECLASS = "stc.base"\nSEMITIEDMACRO = "cmp"\n'


@pytest.fixture
def statistics(tmp_path, monkeypatch):
    """The occupancies, means and covariances of the first stream's four Gaussians."""
    monkeypatch.chdir(tmp_path)
    Path("stc.base").write_text(BASE)
    models, utterances = sets.write_sets(0, 1, widths=(3, 1)), sets.write_utterances(1, 10, width=3)
    posteriors, values = sets.brute_force(models, utterances)[1][0]
    return posteriors[:, 0].sum(axis=1), *(moment[:, 0] for moment in sets.moments(posteriors, values))


def command(settings="", flags="-u smvdmv -S all.scp"):
    Path("stc.cnf").write_text(SETTINGS + settings)
    return f"HERest -B -C stc.cnf -m 1 -c 100 {SETS} -M new -R new -K new stc {flags} all.list all.list"


def result():
    transforms = MacroLibrary(folders=[Path()]).transforms(Path("new/cmp.stc"))
    return read_mmf([Path("new/cmp.mmf")]).pools[0].mixtures, transforms


def variances_after(matrix, covariances):
    return np.einsum("ij,gjk,ik->gi", matrix, covariances, matrix)


@pytest.mark.parametrize(
    ("shape", "free"),
    [
        ("", np.ones((3, 3))),
        ('BLOCKSIZE = "IntVec 2 2 1"', [[1, 1, 0], [1, 1, 0], [0, 0, 1]]),
        ('BANDWIDTH = "IntVec 1 1"', [[1, 1, 0], [1, 1, 1], [0, 1, 1]]),
    ],
)
def test_the_transform_maximises_the_likelihood(statistics, shape, free):
    counts, mean, covariances = statistics

    def loss(flat):
        matrix = flat.reshape(3, 3) * free
        return (
            counts @ np.log(variances_after(matrix, covariances)).sum(axis=1) / counts.sum() / 2
            - np.linalg.slogdet(matrix)[1]
        )

    hts(command(f"SEMITIEDVFLOOR = F\nMAXSEMITIEDITER = 400\n{shape}"))
    pdfs, transforms = result()
    matrix = transforms.transforms[0].matrix
    assert (transforms.kind, transforms.assignment) == ("SEMIT", (0, 1, -1))
    assert np.array_equal(matrix != 0, free)
    assert loss(matrix) == pytest.approx(minimize(loss, matrix.ravel()).fun, abs=1e-5)
    assert np.allclose(pdfs.mean[:, 0], mean, atol=1e-4)
    assert np.allclose(
        pdfs.precision[:, 0], (matrix.T / variances_after(matrix, covariances)[:, None]) @ matrix, atol=1e-3
    )
    hts(command(f"SEMITIEDVFLOOR = F\nMAXSEMITIEDITER = 1\n{shape}"))
    assert loss(result()[1].transforms[0].matrix) > loss(matrix) + 1e-5


def test_variances_are_floored_in_the_transformed_space(statistics):
    counts, _, covariances = statistics
    hts(command('SEMITIEDFLOOR = "Vector 2 1.0 0.1"'))
    pdfs, transforms = result()
    matrix = transforms.transforms[0].matrix
    sample = variances_after(matrix, covariances)
    floor = counts @ sample / counts.sum()
    assert np.allclose(transforms.transforms[0].variance_floor, floor, rtol=1e-4)
    assert np.allclose(variances_after(matrix, sets.covariances(pdfs)[:, 0]), np.maximum(sample, floor), rtol=1e-3)


def test_features_that_repeat_one_another_leave_models_that_can_be_read(statistics):
    for file in Path().glob("*.cmp"):
        parameters = read_parameters(file)
        frames = parameters.frames.copy()
        frames[:, 2] = 3 * frames[:, 0] - frames[:, 1]
        write_parameters(file, Parameters(frames, 50000, 9), ">")
    assert "class 1 is copied" in hts(command()).stderr
    assert np.array_equal(result()[0].mean, read_mmf([Path("cmp.mmf")]).pools[0].mixtures.mean)


def test_parts_give_the_same_models(statistics):
    hts(command())
    whole = result()[0]
    hts(command(flags="-u smvdmv -S all.scp -p 1"))
    hts(command(flags="-u smvdmv -p 0") + " new/HER1.hmm.acc new/HER1.dur.acc")
    assert np.array_equal(result()[0].precision, whole.precision)
    hts(f"HERest -S all.scp -p 2 {SETS} all.list all.list")
    assert "the same -u" in refused(command(flags="-u smv -p 0") + " HER2.hmm.acc HER2.dur.acc")


@pytest.mark.parametrize(
    ("settings", "letters", "cause"),
    [
        ("SAVEFULLC = F", "s", "needs SAVEFULLC = T"),
        ("TRANSKIND = CMLLR", "s", "needs TRANSKIND = SEMIT"),
        ("ADAPTKIND = TREE", "s", "needs ADAPTKIND = BASE"),
        ("", "sds", "for the acoustic models"),
    ],
)
def test_refusals(statistics, settings, letters, cause):
    assert cause in refused(command(settings, f"-S all.scp -u {letters}"))
    assert not Path("new").exists()
