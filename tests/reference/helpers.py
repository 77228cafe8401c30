"""Loading the inputs and outputs of real HTS."""

import numpy as np

from ctxtts.corpus.corpus import load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.formats.native.config import read_config
from ctxtts.runtime.parallel import Workers
from ctxtts.training.e_step import accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.voice.loading import load_model
from tests.conftest import ROOT

CONFIG = read_config(ROOT / "configs" / "hts.toml")
GENERATED = ("arctic_a0001", "arctic_b0490", "arctic_b0539")


def hts_model(hts, name, trees=None):
    return load_model(hts / name, CONFIG, [hts / trees] if trees else [])


def hts_corpus(hts, labels="full.mlf"):
    return load_corpus(open_features(hts / "cmp", CONFIG), hts / "labels" / labels, None, 5, CONFIG)


def floats(path, size):
    return np.fromfile(path, "<f4").reshape(-1, size)


def untied_table(model, contexts):
    return {name: table.gaussians.take(table.rows.ravel()) for name, table in model.tables(contexts).items()}


def worst_differences(ours, theirs, contexts, measurable=None):
    """Of means in global standard deviations, of variances in global variances, and of voiced weights."""
    worst = np.zeros(3)
    mine = untied_table(ours, contexts)
    for name, expected in untied_table(theirs, contexts).items():
        found, variance = mine[name], 100 * theirs.variance_floors[name]
        parts = (expected.msd_weight > 0) & (measurable[name] if measurable else True)
        seen = np.repeat(parts, found.mean.shape[1] // found.msd_weight.shape[1], axis=1)
        differences = (
            seen * abs(found.mean - expected.mean) / np.sqrt(variance),
            seen * abs(found.variance - expected.variance) / variance,
            abs(found.msd_weight - expected.msd_weight),
        )
        worst = np.maximum(worst, [difference.max() for difference in differences])
    return worst


def measurable_parts(model, corpus, least=None):
    """Where HTS's float32 sums are not subnormal: elsewhere its own values are rounding noise."""
    tables = model.tables(corpus.contexts)
    expect = embedded_e_step(model, tables, CONFIG.training)
    found = accumulate_statistics(model, corpus, expect, tied_pooling(tables), CONFIG.training, Workers())
    tiny = least or np.finfo(np.float32).tiny
    return {name: found.statistics[name].present[table.rows.ravel()] > tiny for name, table in tables.items()}
