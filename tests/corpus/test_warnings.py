"""Warnings of settings and texts that do not suit the recordings."""

import re
from types import SimpleNamespace

from ctxtts.corpus.labelling import warn_of_odd_rates
from tests.conftest import copy_demo, succeed


def test_an_order_that_follows_harmonics_gets_a_warning_with_one_that_does_not(tmp_path):
    wav = copy_demo(tmp_path, 1) / "wav"

    def warnings(order):
        (tmp_path / "c.toml").write_text(f"[analysis]\norder = {order}\nf0_range = [110, 320]\n")
        return succeed("extract", "--wav", wav, "--config", tmp_path / "c.toml", "--out", tmp_path / str(order)).stderr

    advised = int(re.search(r"order 39 follows single harmonics.*analysis.order to (\d+) or less", warnings(39))[1])
    assert 24 <= advised < 39
    assert "harmonics" not in warnings(advised)


def test_texts_that_are_too_long_or_too_short_for_their_recordings_are_named(caplog):
    counts = {"a": 36, "b": 30, "c": 42, "long": 120, "short": 9}
    readings, seconds = {name: SimpleNamespace(phones="x" * n) for name, n in counts.items()}, dict.fromkeys(counts, 3)
    warn_of_odd_rates({name: readings[name] for name in "abc"}, seconds)
    assert not caplog.text
    warn_of_odd_rates(readings, seconds)
    assert re.search(
        r"too long or too short.* 12.0 phones a second is usual: long \(40.0\), short \(3.0\)$", caplog.text
    )
