import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.statistics import Occupancies, read_occupancies, write_occupancies


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stats"


def test_real_files(hts, path):
    statistics = read_occupancies(hts / "full1/cmp.stats")
    assert statistics.occupancy.shape == (1049, 5)
    assert statistics.occupancy.sum() == pytest.approx(17435, abs=0.1)
    write_occupancies(path, statistics)
    assert path.read_bytes() == (hts / "full1/cmp.stats").read_bytes()
    np.testing.assert_array_equal(read_occupancies(hts / "full1/dur.stats").occupancy[:, 0], statistics.counts)


@pytest.mark.parametrize("states", [1, 5])
def test_round_trip(path, states):
    rng = np.random.default_rng(states)
    names = ["a", "b c", 'd"', "é\\"]
    written = Occupancies(names, rng.integers(10**6, size=4), rng.random((4, states)) * 1e6)
    write_occupancies(path, written)
    path.write_bytes(path.read_text().replace("\n", "\t\r\n\r\n").encode("utf-16"))
    found = read_occupancies(path)
    assert (found.names, found.counts.tolist()) == (names, written.counts.tolist())
    np.testing.assert_allclose(found.occupancy, written.occupancy, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('2 "b" 1 2.0', "1 occupancies"),
        ('2 "b" 1', "expected a number"),
        ('2 "b 1 2.0 3.0', "expected a number"),
        (f'2 "b" {10**30} 2.0 3.0', "expected a number"),
        ('2 "a" 1 2.0 3.0', "twice"),
        ('2 "b" 1 2.0 nan', "finite"),
        ('2 "b" 1 2.0 -3', "from 0"),
        ('2 "b" 1 2,0 3,0', "found '2,0 3,0'"),
    ],
)
def test_refusals(path, line, cause):
    path.write_text(f'1 "a" 1 2.0 3.0\n{line}\n')
    with pytest.raises(FileError, match=f"line 2: .*{cause}"):
        read_occupancies(path)
