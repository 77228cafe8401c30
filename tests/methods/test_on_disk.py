"""Each method with its statistics on disk and its tables computed on demand, against the same method in memory."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ctxtts.corpus.corpus import load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.native.config import with_settings
from ctxtts.hsmm import stored_statistics
from ctxtts.hsmm.stored_statistics import StoredStatistics
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime import memory
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.baum_welch import reestimate
from ctxtts.training.clustering import fit_predictors
from ctxtts.voice.model_file import read_model

SMALL = {"max_splits": 12, "merged_searches": 1}
VARIANTS = {
    "soft": ({"lf0": "soft", "dur": "soft"}, {}),
    "hmem": ({"mgc": "hmem", "lf0": "hmem"}, {}),
    "hmem-shared": ({"lf0": "hmem"}, {"clustering": {"shared": True}}),
    "hmem-list": ({"lf0": "hmem"}, {"hmem": SMALL | {"regions": "list"}}),
    "shared": ({"lf0": "shared"}, {}),
    "offsets-and-voicing": ({"lf0": "hard"}, {"clustering": {"offsets": True, "voicing_tree": True}}),
    "fujisaki": ({"lf0": "fujisaki"}, {}),
}


def trained(twenty, plan, sections):
    """Every context's pdfs after clustering and one more pass, and the number of the corpus's samples."""
    config = with_settings(
        Config(), {"soft": SMALL, "hmem": SMALL, "clustering": {"mdl_factor": 1, "min_occupancy": 1}}
    )
    config, model = with_settings(config, sections), read_model(twenty / "voice" / "voice.ctxtts")
    features, questions = open_features(twenty / "voice" / "features", config), read_questions(CORPUS / "questions.hed")
    ids = sorted(file.stem for file in (twenty / "labels").iterdir())[:6]
    speakers = {name: "ab"[number % 2] for number, name in enumerate(ids)}
    corpus = load_corpus(features, twenty / "labels", ids, 5, config, SimpleNamespace(of=lambda _: speakers))
    if config.hmem.regions == "list":
        questions = replace(questions, binary=questions.binary[::16])
    model = fit_predictors(model, corpus, questions, config, Workers(1), plan)
    model, _ = reestimate(model, corpus, config.training, Workers(1))
    tables = [model.predictors[name].table(corpus.contexts) for name in plan]
    tables += [own.residual.table(corpus.contexts) for own in model.trajectory_models.values()]
    arrays = [array for table in tables for array in vars(table.gaussians.take(table.rows.ravel())).values()]
    return arrays, len(corpus.samples[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_a_model_is_the_same_and_no_more_than_a_state_is_read_at_once(twenty, monkeypatch, name):
    expected, samples = trained(twenty, *VARIANTS[name])
    reads, read = [], StoredStatistics._read

    def counted(self, start, stop, *rest):
        if sys._getframe(1).f_code.co_name != "add":  # That reads one shard's rows, and here the corpus is one shard.
            reads.append(stop - start)
        return read(self, start, stop, *rest)

    monkeypatch.setattr(StoredStatistics, "_read", counted)
    monkeypatch.setattr(stored_statistics, "_ROWS_A_BLOCK", 100)
    monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 0)
    for found, wanted in zip(trained(twenty, *VARIANTS[name])[0], expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-6)
    assert 0 < max(reads) <= samples
