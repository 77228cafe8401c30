import numpy as np
import pytest

from ctxtts.api import Config, Synthesizer, load_model
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.native.config import with_settings
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.synthesis.fast_speech import compressed, fast_durations
from tests.conftest import succeed

LABELS = CORPUS / "gen" / "unseen_3.lab"
VOWELS = {"aa", "ae", "ah", "ao", "aw", "ax", "ay", "eh", "er", "ey", "ih", "iy", "ow", "oy", "uh", "uw"}


@pytest.mark.parametrize("seed", range(20))
def test_the_rate_is_reached_and_no_phone_is_lost(seed):
    random = np.random.default_rng(seed)
    phones, states, rate = random.integers(1, 40), random.integers(1, 7), random.uniform(1.5, 10)
    natural = random.geometric(0.25, (phones, states))
    durations = fast_durations(natural, random.random(phones) < 0.8, random.random((phones, states)) < 0.3, rate)
    assert durations.min() >= 0 and durations.sum(axis=1).min() >= 1
    assert abs(durations.sum() - max(natural.sum() / rate, phones)) <= 1

    longer = np.maximum(natural, durations)
    state_of_frame = np.repeat(np.arange(longer.size), longer.ravel())
    kept = compressed({"state": state_of_frame, "frame": np.arange(longer.sum())}, longer, durations)
    assert np.array_equal(np.bincount(kept["state"], minlength=longer.size), durations.ravel())
    assert (np.diff(kept["frame"]) > 0).all()


@pytest.mark.slow
def test_pauses_and_vowels_shrink_more_than_consonants(twenty):
    voice, labels = load_model(twenty / "voice"), read_labels(LABELS)
    fast = Synthesizer(voice, with_settings(Config(), {"generation": {"rate": 3.0}}))
    lengths = fast.durations(labels).sum(axis=1), fast.mean_durations(labels).sum(axis=1)
    phones = [name.split("-")[1].split("+")[0] for name in labels.names]
    kinds = np.array(["pause" if phone == "pau" else "vowel" if phone in VOWELS else "consonant" for phone in phones])
    pause, vowel, consonant = (
        lengths[0][kinds == kind].sum() / lengths[1][kinds == kind].sum() for kind in ("pause", "vowel", "consonant")
    )
    assert pause < vowel < 0.9 * consonant


@pytest.mark.slow
def test_generate_reaches_a_rate_of_six_and_keeps_the_pitch(twenty, tmp_path):
    def generated(rate):
        out = tmp_path / str(rate)
        result = succeed(
            "generate",
            "--model",
            twenty / "voice",
            "--labels",
            LABELS,
            "--out",
            out,
            "--rate",
            rate,
            "--wav",
            out / "wav",
        )
        lf0 = ParameterFolder.open(out).read(LABELS.stem)["lf0"][:, 0]
        assert read_labels(out / "lab" / LABELS.name).times.max() == 50_000 * len(lf0)
        return len(lf0), np.median(lf0[lf0 > 0]), result.stderr

    (frames, pitch, _), (fast_frames, fast_pitch, warnings) = generated(1), generated(6)
    assert fast_frames == pytest.approx(frames / 6, abs=1) and fast_pitch == pytest.approx(pitch, abs=0.03)
    assert "the rate is" not in warnings
