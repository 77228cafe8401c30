"""The network's arithmetic, its inputs and its batches."""

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.methods.neural.inputs import TIMING_FEATURES, LabelEncoder, frame_timing
from ctxtts.methods.neural.network import Architecture, Network
from ctxtts.methods.neural.training.batches import BATCH_STEPS, Batches
from ctxtts.methods.neural.training.examples import Example, hold_out


@pytest.mark.parametrize(("phones", "blocks"), [(1, 4), (7, 0), (9, 5)])
def test_numpy_agrees_with_torch(phones, blocks):
    torch = pytest.importorskip("torch", reason="needs torch, from ctxtts[neural]")
    from ctxtts.methods.neural.training.objective import forward

    random, sizes = np.random.default_rng(phones), Architecture(11, 3, 6, 8, blocks, blocks)
    weights = {name: 0.3 * random.standard_normal(shape, np.float32) for name, shape in sizes.shapes.items()}
    labels = random.standard_normal((phones, 11), np.float32)
    states, timing = frame_timing(random.integers(1, 5, (phones, 3)), 0.005)
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    durations, outputs = forward(sizes, tensors, *map(torch.tensor, (labels, states, timing)))
    network = Network(sizes, weights)
    np.testing.assert_allclose(network.log_durations(network.encode(labels)), durations.numpy(), atol=1e-4)
    np.testing.assert_allclose(network.decode(network.encode(labels), states, timing), outputs.numpy(), atol=1e-4)


def test_frames_know_their_place():
    states, timing = frame_timing(np.array([[1, 3], [2, 2]]), 0.005)
    assert states.tolist() == [0, 1, 1, 1, 2, 2, 3, 3] and timing.shape == (8, TIMING_FEATURES)
    np.testing.assert_allclose(timing[:, 0], [0, -2 / 3, 0, 2 / 3, -0.5, 0.5, -0.5, 0.5], atol=1e-6)
    np.testing.assert_allclose(timing[:, 4], [-0.75, -0.25, 0.25, 0.75] * 2, atol=1e-6)


def test_idle_questions_are_dropped_and_those_of_a_count_share_their_weight():
    contexts = Contexts(f"x-{phone}+x/J:{count}" for phone in "ab" for count in range(16))
    counts = [Question(f"J=={count}", (f"*/J:{count}",)) for count in range(16)]
    phones = [Question(name, (f"*-{name}+*",)) for name in "aaz"]
    encoder = LabelEncoder.of([*phones, Question("all", ("*",)), *counts], contexts)
    assert encoder.questions == (phones[0], *counts) and encoder.scale.tolist() == [1] + [0.5] * 16
    np.testing.assert_allclose(encoder.vectors(encoder.answers(contexts)).mean(axis=0), 0, atol=1e-6)


@pytest.mark.parametrize("lengths", [[3], [BATCH_STEPS], [700, 5, 2600, 324, 1]])
def test_an_epoch_covers_every_step_and_each_step_keeps_its_phone(lengths):
    starts = np.cumsum([0, *lengths])
    examples = [
        Example(np.array([n]), np.array([[length]]), starts[n] + np.arange(length)[:, None], np.ones(length, bool))
        for n, length in enumerate(lengths)
    ]
    encoder = LabelEncoder((), np.zeros(len(lengths)), np.ones(len(lengths)))
    batches = Batches(examples, encoder, np.eye(len(lengths)), 0.01, 0)
    epoch = [batches[batches.per_epoch + number] for number in range(batches.per_epoch)]
    assert {value for batch in epoch for value in batch.values.ravel().tolist()} == {*range(starts[-1])}
    for batch in epoch:
        assert len(batch.values) == min(BATCH_STEPS, starts[-1])
        owners = np.searchsorted(starts, batch.values[:, 0], "right") - 1
        assert np.array_equal(batch.labels[batch.states].argmax(axis=1), owners)


@pytest.mark.parametrize(("count", "sizes"), [(1, (1, 1)), (2, (1, 1)), (100, (93, 7)), (3200, (3168, 32))])
def test_a_few_utterances_are_held_out(count, sizes):
    assert tuple(map(len, hold_out(range(count)))) == sizes
