"""HMGenS against dense algebra and brute force, and against the real program where it is installed."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ctxtts.formats.htk.mmf import StreamPool, read_mmf, write_mmf
from tests.conftest import program
from tests.hts.estimation import helpers as sets
from tests.hts.estimation.helpers import SETS, hts, refused

SIZE, FRAMES = 2, 9
PATH = np.repeat(range(sets.ROWS), [2, 2, 3, 2])
GV_MEAN, GV_VARIANCE = np.array([0.9, 0.6]), np.array([0.05, 0.02])
SETTINGS = """PDFSTRSIZE = "IntVec 1 1"
PDFSTRORDER = "IntVec 1 2"
PDFSTREXT = "StrVec 1 mgc"
WINFN = "StrVec 2 static delta"
"""
GV = "USEGV = T\nGVMODELMMF = gv.mmf\nGVHMMLIST = gv.list\n"
# Row t of WINDOWS[1] takes frame t's delta, and the ends see zeros beyond them.
WINDOWS = np.array([np.eye(FRAMES), (np.eye(FRAMES, k=1) - np.eye(FRAMES, k=-1)) / 2])
STACKED = np.kron(WINDOWS.swapaxes(0, 1).reshape(-1, FRAMES), np.eye(SIZE))
KINDS = [(1, False), (3, False), (2, True)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"static": "1 1.0\n", "delta": "3 -0.5 0 0.5\n", "new.lab": "a\nb\n", "gv.list": "gv\n"}.items():
        Path(name).write_text(text)
    gv = sets.model_set(
        [StreamPool(np.float32([GV_MEAN] * 2), np.float32([GV_VARIANCE] * 2), np.ones(2), {})], (False,), 1
    )
    gv.names = ["gv", "unused"]
    write_mmf(Path("gv.mmf"), gv, binary=False)


def models_of(components, full):
    return sets.write_sets(3, components, full, widths=(2 * SIZE,), msd=(False,))


def command(flags="", settings=""):
    Path("syn.cnf").write_text(SETTINGS + settings)
    return f"HMGenS -C syn.cnf {flags} {SETS} all.list all.list new.lab"


def generated(flags="", settings=""):
    hts(command(flags, settings))
    return np.loadtxt("new.mgc")


def frame_pdfs(pdfs, posteriors):
    """Return each frame's weighted mean and precision, with no deltas at the ends, for posteriors [rows, M, T]."""
    kept = np.ones((FRAMES, 2 * SIZE))
    kept[[0, -1], SIZE:] = 0
    masked = np.einsum("rmij,ti,tj->rmtij", np.linalg.inv(sets.covariances(pdfs)), kept, kept)
    return np.einsum("rmt,rmtij,rmj->ti", posteriors, masked, pdfs.mean), np.einsum(
        "rmt,rmtij->tij", posteriors, masked
    )


def dense_equations(pdfs, posteriors):
    weighted_mean, precision = frame_pdfs(pdfs, posteriors)
    return STACKED.T @ block_diag(*precision) @ STACKED, STACKED.T @ weighted_mean.ravel()


def heaviest(pdfs):
    return np.eye(pdfs.weight.shape[1])[pdfs.weight.argmax(axis=1)][..., None] * np.eye(sets.ROWS)[PATH].T[:, None]


def by_em(pool, algorithm, iterations, within_phones=False):
    trajectory = np.linalg.solve(*dense_equations(pool.mixtures, heaviest(pool.mixtures)))
    for _ in range(iterations):
        joint = sets.joint_densities(pool, (STACKED @ trajectory).reshape(FRAMES, -1))[:, :-1]
        allowed = np.arange(sets.ROWS)[:, None] // sets.STATES == PATH // sets.STATES if within_phones else 1
        states = np.eye(sets.ROWS)[PATH].T if algorithm == 1 else sets.state_occupancy(joint.sum(axis=1) * allowed)[1]
        posteriors = states[:, None] * joint / joint.sum(axis=1, keepdims=True)
        trajectory = np.linalg.solve(*dense_equations(pool.mixtures, posteriors))
    return trajectory.reshape(FRAMES, SIZE)


@pytest.mark.parametrize(("components", "full"), KINDS)
def test_the_heaviest_gaussians_give_the_dense_solution_and_the_pdf_file(components, full):
    (pool,) = models_of(components, full).pools
    assert np.allclose(generated("-p"), by_em(pool, 0, 0), atol=1e-5)
    weighted_mean, precision = frame_pdfs(pool.mixtures, heaviest(pool.mixtures))
    rows, columns = np.triu_indices(2 * SIZE) if full else np.diag_indices(2 * SIZE)
    expected = np.hstack([weighted_mean, precision[:, rows, columns]])
    assert np.allclose(np.array(Path("new.mgc_pdf").read_text().split(), float), expected.ravel(), atol=1e-5)
    hts(command("-B", "OUTPDF = T\n"))
    assert np.allclose(np.fromfile("new.mgc_pdf", ">f4"), expected.ravel(), atol=1e-5)


@pytest.mark.parametrize(("components", "full"), KINDS[1:])
@pytest.mark.parametrize(
    ("flags", "settings", "oracle"),
    [
        ("-c 1", "MAXEMITER = 3", (1, 3)),
        ("", "PARMGENTYPE = 1\nEMEPSILON = 1000", (1, 2)),
        ("-c 2 -g 100", "MAXEMITER = 3", (2, 3)),
        ("-c 2 -e", "MAXEMITER = 2", (2, 2, True)),
        ("-c 2", "MAXEMITER = 2\nUSEALIGN = T", (2, 2, True)),
    ],
)
def test_hidden_sequences_follow_em_by_brute_force(components, full, flags, settings, oracle, monkeypatch):
    monkeypatch.setattr("ctxtts.hts.generation.hidden._PHONES_PER_PIECE", 1)
    (pool,) = models_of(components, full).pools
    assert np.allclose(generated(flags, settings), by_em(pool, *oracle), atol=1e-4)
    assert not np.allclose(by_em(pool, *oracle), by_em(pool, oracle[0], oracle[1] + 1), atol=1e-3)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("method", ["NEWTON", "STEEPEST", "LBFGS"])
def test_gv_reaches_the_optimum_of_its_weighted_objective(method, full):
    pdfs = models_of(1, full).pools[0].mixtures
    matrix, target = dense_equations(pdfs, heaviest(pdfs))

    def loss(flat):
        error = flat.reshape(FRAMES, SIZE).var(axis=0) - GV_MEAN
        return 3 * (flat @ matrix @ flat / 2 - flat @ target) / (2 * FRAMES) + 0.2 * (error**2 / GV_VARIANCE).sum() / 2

    limits = "MAXGVITER = 3000\nGVEPSILON = 0\nMINEUCNORM = 1e-6\n"
    found = generated(settings=f"{GV}{limits}OPTKIND = {method}\nHMMWEIGHT = 3\nGVWEIGHT = 0.2").ravel()
    assert loss(found) == pytest.approx(minimize(loss, np.linalg.solve(matrix, target)).fun, abs=1e-5)


def test_each_setting_of_gv_changes_its_steps():
    models_of(1, False)
    flat, stretched = generated(), generated(settings=GV + "MAXGVITER = 0")
    assert np.allclose(stretched.var(axis=0), GV_MEAN, atol=1e-5)
    assert np.array_equal(generated(settings=GV + 'USEGVPST = "IntVec 1 0"'), flat)
    assert np.array_equal(generated(settings=GV + "MINEUCNORM = 1000"), stretched)
    one = generated(settings=GV + "MAXGVITER = 1")
    assert np.allclose(generated(settings=GV + "MAXGVITER = 1\nSTEPINIT = 0.5"), (one + stretched) / 2, atol=1e-5)
    assert np.array_equal(generated(settings=GV + "GVEPSILON = 1000"), one)
    # A first step far too long is taken again, shorter; one that gains makes the next longer.
    assert np.allclose(generated(settings=GV + "MAXGVITER = 2\nSTEPINIT = 100\nSTEPDEC = 0.01"), one, atol=1e-5)
    short = GV + "STEPINIT = 0.01\nGVEPSILON = 0\nMAXGVITER = "
    first, slow, fast = (generated(settings=short + rest) for rest in ("1", "2\nSTEPINC = 1", "2\nSTEPINC = 3"))
    assert np.allclose(fast - first, 3 * (slow - first), atol=1e-5)
    assert not np.allclose(slow, first, atol=1e-4)


def test_unvoiced_frames_are_marked_in_both_files():
    models = sets.write_sets(3, 2, widths=(1, 1), msd=(True, True))
    for pool, weights in zip(models.pools, ([0.1, 0.2, 0.3, 0.1], [0.1, 0.3, 0.1, 0.1]), strict=True):
        pool.weight[:] = np.array(weights)[:, None]
    write_mmf(Path("cmp.mmf"), models, binary=True)
    for algorithm in range(3):
        found = generated(f"-p -c {algorithm}", 'PDFSTRSIZE = "IntVec 1 2"\nPDFSTRORDER = "IntVec 1 1"')
        assert np.array_equal(found > sets.UNVOICED, np.isin(PATH, [1, 2]))
        precision = np.loadtxt("new.mgc_pdf").reshape(FRAMES, 2, 2)[:, 1]
        assert np.sign(precision[:, 1]).tolist() == [-1, -1, 0, 1, 1, 1, 0, -1, -1]


def test_hidden_states_cannot_keep_state_times():
    models_of(1, False)
    assert "cannot keep them" in refused(command("-c 2 -s").replace("all.list all.list", "all.list"))
    assert not Path("new.mgc").exists()


@pytest.mark.external
@pytest.mark.parametrize(("components", "full"), KINDS)
@pytest.mark.parametrize("algorithm", range(3))
def test_real_hmgens_writes_the_same(components, full, algorithm):
    real = program("HMGenS")
    models_of(components, full)
    for name in ("cmp.mmf", "dur.mmf"):
        write_mmf(Path(name), read_mmf([Path(name)]), binary=False)
    line = command(f"-B -p -g 50 -c {algorithm}", GV + "MAXEMITER = 4\nMAXGVITER = 5\n")
    subprocess.run([real, *line.split()[1:]], check=True, capture_output=True)
    expected = [np.fromfile(name, ">f4") for name in ("new.mgc", "new.mgc_pdf")]
    hts(line)
    for name, values in zip(("new.mgc", "new.mgc_pdf"), expected, strict=True):
        assert np.allclose(np.fromfile(name, ">f4"), values, atol=1e-3)
