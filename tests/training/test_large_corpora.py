"""What changes when a corpus is large: monophones and cross-validation take a sample, and statistics go to disk."""

from collections import Counter

import numpy as np
import pytest

from ctxtts import api
from ctxtts.hsmm import stored_statistics
from ctxtts.methods import validation
from ctxtts.methods.hard.method import choose_mdl_factor
from ctxtts.runtime import memory
from ctxtts.training import clustering, monophones
from tests.conftest import build_arguments, succeed
from tests.methods.problems import Problem


def utterances_by_phone(corpus):
    return Counter(phone for u in corpus.utterances for phone in {corpus.contexts.phones[n] for n in u.contexts})


def test_the_sample_for_monophones_has_every_speaker_and_enough_of_every_phone(twenty, monkeypatch):
    config = api.Config()
    whole = api.load_corpus(api.open_features(twenty / "voice/features", config), twenty / "labels", None, 5, config)
    labels, frames = ({u.id: getattr(u, name) for u in whole.utterances} for name in ("labels", "recorded_frames"))
    speakers = dict.fromkeys(whole.ids, "many") | {whole.ids[-1]: "one"}
    corpus = api.Corpus(whole.features, labels, frames, whole.tally, speakers=speakers)
    assert monophones.monophone_sample(corpus) is corpus
    monkeypatch.setattr(monophones, "_SAMPLE_SECONDS", 10)
    monkeypatch.setattr(monophones, "_SAMPLE_UTTERANCES_A_PHONE", 2)
    sample = monophones.monophone_sample(corpus)
    assert len(sample.ids) < 15 and sample.speakers == ("many", "one")
    found = utterances_by_phone(sample)
    assert all(found[phone] >= min(count, 2) for phone, count in utterances_by_phone(corpus).items())


@pytest.mark.parametrize("seed", range(5))
def test_the_sample_for_cross_validation_is_whole_utterances_of_every_fold_and_speaker(seed):
    random, folds = np.random.default_rng(seed), 2 + seed
    utterances = np.repeat(np.arange(30_000), random.integers(5, 45, 30_000))
    speakers = (utterances >= 40).astype(int) + (utterances >= 20_000)
    assert validation.validation_sample(utterances[:150_000], folds, speakers[:150_000]).all()
    used = validation.validation_sample(utterances, folds, speakers)
    assert 100_000 < used.sum() < 160_000 and not set(utterances[used]) & set(utterances[~used])
    for speaker in range(3):
        own = np.unique(utterances[used & (speakers == speaker)])
        assert np.bincount(own % folds, minlength=folds).min() >= min(9, 40 // folds - 1)


@pytest.mark.parametrize("parts", [1, 3])
def test_held_out_scores_are_the_same_when_a_trees_nodes_are_scored_a_few_at_a_time(parts, monkeypatch):
    problem, curves = Problem.random(parts, width=3, parts=parts, samples=600), []
    factor = choose_mdl_factor(problem.task(curves=curves), problem.stream_data())
    monkeypatch.setattr(stored_statistics, "_ROWS_A_BLOCK", 4)
    assert choose_mdl_factor(problem.task(curves=curves), problem.stream_data()) == factor
    whole, in_blocks = curves
    assert whole.leaves[0] > 10
    np.testing.assert_allclose([in_blocks.training, in_blocks.held_out], [whole.training, whole.held_out], rtol=1e-12)


@pytest.mark.slow
def test_a_build_with_its_statistics_on_disk_gives_the_same_voice(twenty, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(clustering, "_MANY_CONTEXTS", 0)
    succeed(*build_arguments(twenty, tmp_path))
    assert (tmp_path / "voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()
