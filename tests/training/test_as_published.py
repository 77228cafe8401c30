"""The steps of training that only the papers take: passes to convergence, and each speaker's own alignment."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.corpus.corpus import load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.native.config import with_settings
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training import clustering
from ctxtts.training.baum_welch import reestimate
from ctxtts.voice.model_file import read_model
from tests.conftest import CORPUS, copy_demo, succeed


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Six sentences, built with passes to convergence, and the log."""
    folder = copy_demo(tmp_path_factory.mktemp("published"), 6)
    (folder / "c.toml").write_text("[training]\niterations = 30\nmin_gain = 0.1\n[clustering]\nrounds = 1\n")
    inputs = "--wav", folder / "wav", "--labels", folder / "labels", "--questions", CORPUS / "questions.hed"
    flags = "--config", folder / "c.toml", "--vocoder", "mlsa", "--mdl-factor", 1
    return folder, succeed("build", *inputs, *flags, "--out", folder / "voice").output


@pytest.mark.parametrize("stage", ["monophones", "tied1"])
def test_passes_end_at_the_first_small_gain(built, stage):
    gains = np.diff([float(found) for found in re.findall(rf"{stage} \d+/30: .* frame (\S+)", built[1])])
    assert gains[-1] < 0.1
    assert (gains[:-1] >= 0.1).all()


def test_shared_trees_see_each_speaker_as_if_trained_alone(built, monkeypatch):
    folder, workers = built[0], Workers(1)
    config = with_settings(Config(), {"clustering": {"speaker_passes": 1}})
    model = read_model(next(folder.glob("voice/stages/monophones-*.ctxtts")))
    features = open_features(folder / "voice" / "features", config)
    corpus = load_corpus(features, folder / "labels", None, model.states, config)
    corpus.utterances = [replace(found, speaker="ab"[place % 2]) for place, found in enumerate(corpus.utterances)]
    corpus.speakers, given = ("a", "b"), {}

    def keep(task, plan, stream_data):
        given.update({data.stream.name: data.statistics.values for data in stream_data})
        return {}

    monkeypatch.setattr(clustering, "fit_streams", keep)
    questions = read_questions(CORPUS / "questions.hed")
    clustering.fit_predictors(model, corpus, questions, config, workers, {"lf0": "shared", "dur": "hard"})
    pooled = clustering.context_statistics(model, corpus, ["lf0", "dur"], config, workers)[2]
    assert np.array_equal(given["dur"], pooled[1].statistics.values)
    assert not np.allclose(given["lf0"], pooled[0].statistics.values, atol=0.1)

    alone = load_corpus(features, folder / "labels", corpus.ids[1::2], model.states, config)
    own, _ = reestimate(model, alone, config.training, workers)
    (expected,) = clustering.context_statistics(own, alone, ["lf0"], config, workers)[2]
    samples = corpus.samples[0]
    rows = np.flatnonzero(samples.speakers == 1)
    names = [corpus.contexts.names[context] for context in samples.contexts[rows]]
    order = np.lexsort((alone.contexts.numbers(names), samples.utterances[rows]))
    assert np.allclose(given["lf0"][:, rows[order]], expected.statistics.values, atol=1e-4)
