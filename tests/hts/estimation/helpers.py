"""Tiny model sets with mixtures, and brute force over every segmentation of an utterance."""

import re
import shlex
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.stats import multivariate_normal, norm

from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool, write_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from tests.conftest import refusal, succeed

STATES, NAMES, UNVOICED = 2, ["a", "b"], -1e10
ROWS = STATES * len(NAMES)
DURATION_MEANS, DURATION_VARIANCE = np.array([2.0, 1.5, 3.0, 2.0]), 2.0
SETS = "-H cmp.mmf -N dur.mmf"


def hts(line):
    return succeed("hts", *shlex.split(line))


def refused(line):
    return refusal("hts", *shlex.split(line))


def log_likelihood(result):
    return float(re.search(r"average log prob per frame = (\S+)", result.output)[1])


def random_pool(random, width, components, msd, full):
    shape = ROWS, components, width
    weight = random.dirichlet(np.full(components + msd, 5), ROWS)[:, :components]
    pdfs = Mixtures(
        random.normal(size=shape), random.uniform(0.5, 2, shape), weight, np.full(ROWS, components, np.int32)
    )
    roots = random.normal(0, 0.4, (*shape, width)) + np.eye(width)
    return StreamPool.of(pdfs.with_precision(roots @ roots.swapaxes(2, 3) + 0.2 * np.eye(width)) if full else pdfs, {})


def model_set(pools, msd, states):
    rows = np.arange(len(pools[0].mean), dtype=np.int32)
    return ModelSet(
        tuple(pool.mean.shape[-1] for pool in pools),
        msd,
        "USER",
        pools,
        np.column_stack([rows] * len(pools)),
        np.ones((len(rows), len(pools)), np.float32),
        {},
        {},
        np.eye(states + 2, k=1, dtype=np.float32)[None],
        {},
        NAMES,
        rows.reshape(-1, states),
        np.zeros(len(NAMES), np.int32),
        {},
    )


def write_sets(seed, components=2, full=False, widths=(2, 1), msd=(False, True)):
    """Write cmp.mmf, dur.mmf and all.list here, and return the acoustic set, in which state n has row n."""
    random = np.random.default_rng(seed)
    pools = [random_pool(random, width, components, flag, full) for width, flag in zip(widths, msd, strict=True)]
    models, means = model_set(pools, msd, STATES), np.float32(DURATION_MEANS.reshape(-1, STATES))
    durations = [StreamPool(mean, 0 * mean + DURATION_VARIANCE, np.ones(len(mean)), {}) for mean in means.T[..., None]]
    write_mmf(Path("cmp.mmf"), models, binary=True)
    write_mmf(Path("dur.mmf"), model_set(durations, (False,) * STATES, 1), binary=True)
    Path("all.list").write_text("\n".join(NAMES))
    return models


def write_utterances(seed, count, width=2):
    """Write utterances of "a b" and all.scp here, and return their frames. The last column is a third unvoiced."""
    random, utterances = np.random.default_rng(seed), []
    mixing = np.eye(width + 1) + np.tri(width + 1, k=-1) / 2
    for number in range(count):
        frames = np.float32(random.normal(size=(7 + number % 3, width + 1)) @ mixing.T)
        frames[random.random(len(frames)) < 1 / 3, -1] = UNVOICED
        write_parameters(Path(f"{number}.cmp"), Parameters(frames, 50000, 9), ">")
        Path(f"{number}.lab").write_text("\n".join(NAMES))
        utterances.append(frames.astype(float))
    Path("all.scp").write_text("\n".join(f"{number}.cmp" for number in range(count)))
    return utterances


def covariances(pdfs):
    return np.linalg.inv(pdfs.precision_matrices().astype(float))


def joint_densities(pool, values):
    """Return weight times density [rows, M + 1, T], with the unvoiced component last."""
    pdfs, voiced = pool.mixtures, values[:, 0] > UNVOICED / 2
    joint = np.zeros((len(pdfs.mean), pdfs.weight.shape[1] + 1, len(values)))
    for at in np.ndindex(pdfs.weight.shape):
        joint[at][voiced] = pdfs.weight[at] * multivariate_normal(pdfs.mean[at], covariances(pdfs)[at]).pdf(
            values[voiced]
        )
    joint[:, -1, ~voiced] = 1 - pdfs.weight.sum(axis=1, keepdims=True)
    return joint


def segmentations(frames):
    return [np.diff([0, *cuts, frames]) for cuts in combinations(range(1, frames), ROWS - 1)]


def path_scores(outputs, last_duration=True):
    """Return every segmentation and its probability, given the output probabilities [states, T]."""
    paths, times = segmentations(outputs.shape[1]), np.arange(outputs.shape[1])
    stays = norm(DURATION_MEANS, DURATION_VARIANCE**0.5).pdf(paths)[:, : None if last_duration else -1].prod(axis=1)
    return paths, stays * [outputs[np.repeat(range(ROWS), path), times].prod() for path in paths]


def state_occupancy(outputs):
    """Return the likelihood, and the posterior [states, T] of each state in each frame."""
    paths, scores = path_scores(outputs)
    occupancy = sum(score * np.repeat(np.eye(ROWS), path, axis=1) for path, score in zip(paths, scores, strict=True))
    return scores.sum(), occupancy / scores.sum()


def stream_columns(models, frames):
    return np.split(frames, np.cumsum(models.widths)[:-1], axis=1)


def brute_force(models, utterances):
    """Return the log-likelihood per frame, and by stream the posteriors [rows, M + 1, T] and frames [T, width]."""
    total, posteriors = 0.0, []
    for frames in utterances:
        joints = list(map(joint_densities, models.pools, stream_columns(models, frames)))
        likelihood, occupancy = state_occupancy(np.prod([joint.sum(axis=1) for joint in joints], axis=0))
        total += np.log(likelihood)
        posteriors.append([occupancy[:, None] * joint / joint.sum(axis=1, keepdims=True) for joint in joints])
    every = np.vstack(utterances)
    by_stream = [np.concatenate(pieces, axis=2) for pieces in zip(*posteriors, strict=True)]
    return total / len(every), list(zip(by_stream, stream_columns(models, every), strict=True))


def moments(posteriors, values):
    """Return the sample means [rows, M, width] and covariances [rows, M, width, width] of the voiced components."""
    voiced = values[:, 0] > UNVOICED / 2
    weights = posteriors[:, :-1, voiced] / posteriors[:, :-1].sum(axis=2, keepdims=True)
    mean = weights @ values[voiced]
    deviations = values[voiced] - mean[:, :, None]
    return mean, np.einsum("rmt,rmti,rmtj->rmij", weights, deviations, deviations)
