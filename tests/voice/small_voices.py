"""Small voices that speak, with trees that ask what a test chooses."""

from dataclasses import replace

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.pipeline.demo import CORPUS
from ctxtts.streams import DELTA_WINDOWS, FeatureSpec, Stream
from ctxtts.voice.model import Model

LABELS = CORPUS / "gen" / "unseen_3.lab"
STATES = 3
VOWELS = ("*-ax+*", "*-eh+*", "*-ey+*"), ("*-ih+*", "*-eh+*"), ("*/B:1-*",)


def chain(patterns, mean, spread, random, states=STATES, windows=3):
    """Trees that ask each question in turn, with static means scattered around `mean`."""
    count = len(patterns)
    nodes = np.array([[n, n + 1 if n + 1 < count else ~count, ~n] for n in range(count)], np.int32).reshape(-1, 3)
    statics = mean + spread * random.uniform(-1, 1, (states * (count + 1), len(mean)))
    means = np.pad(statics, ((0, 0), (0, (windows - 1) * len(mean)))).astype(np.float32)
    variances = (np.mean(spread) ** 2 * random.uniform(0.2, 2, means.shape)).astype(np.float32) + 1e-6
    questions = tuple(Question(f"q{n}", own) for n, own in enumerate(patterns))
    return HardTrees(questions, (Tree(nodes),) * states, Gaussians(means, variances, np.ones((len(means), 1), "f4")))


def small_voice(patterns=VOWELS, seed=0, rate=16_000, gamma=0, coefficients="", third=None):
    """A voice that is voiced throughout. `third` is the static mean of one more stream, which is written as LPF."""
    random = np.random.default_rng(seed)
    if gamma:
        gain = 5.0 if coefficients == "lsp" else 150.0
        mean, spread = np.r_[gain, np.linspace(0.25, 2.8, 10)], np.r_[gain / 10, [0.1] * 10]
    else:
        mean, spread = np.r_[5.5, 1.2, 0.5, 0.4, [0.0] * 7], np.full(11, 0.15)
    lf0 = chain(patterns, np.log([160.0]), 0.1, random)
    predictors = {
        "mgc": chain(patterns, mean, spread, random),
        "lf0": replace(lf0, gaussians=replace(lf0.gaussians, msd_weight=np.full((len(lf0.gaussians), 3), 0.75))),
        "dur": chain(patterns, np.full(STATES, 5.0), 2.0, random, 1, 1),
    }
    streams = [Stream("mgc", 11, DELTA_WINDOWS), Stream("lf0", 1, DELTA_WINDOWS, True)]
    if third is not None:
        predictors["lpf"] = chain(patterns, np.array(third, float), 0.0, random, windows=1)
        streams.append(Stream("lpf", len(third)))
    spec = FeatureSpec("mlsa", rate, rate // 200, 0.42, tuple(streams), gamma=gamma, coefficients=coefficients)
    floors = {name: np.zeros(own.gaussians.mean.shape[1]) for name, own in predictors.items()}
    return Model(spec, STATES, predictors, floors, dict.fromkeys(predictors.keys() - {"dur"}, 1.0), ("*-pau+*",))
