"""What changes when a corpus is large: monophones and cross-validation take a sample, and statistics go to disk."""

from collections import Counter

import numpy as np
import pytest

from ctxtts import api
from ctxtts.methods import validation
from ctxtts.runtime import memory
from ctxtts.training import clustering, monophones
from tests.conftest import build_arguments, succeed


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


@pytest.mark.slow
def test_a_build_with_its_statistics_on_disk_gives_the_same_voice(twenty, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(clustering, "_MANY_CONTEXTS", 0)
    succeed(*build_arguments(twenty, tmp_path))
    assert (tmp_path / "voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()
