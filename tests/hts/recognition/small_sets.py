"""Small random HMM sets with skips, backward jumps and tee models, and every path through a sentence of them."""

import itertools
from pathlib import Path

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from ctxtts.formats.htk.parameters import Parameters, write_parameters

# Which transitions each model has. "a" is left to right, "b" skips and goes back, and "t" may take no frame.
SHAPES = {
    "a": [[0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0]],
    "b": [[0, 1, 1, 0, 0], [0, 1, 1, 1, 0], [0, 0, 1, 1, 1], [0, 1, 0, 1, 1], [0, 0, 0, 0, 0]],
    "t": [[0, 1, 1], [0, 1, 1], [0, 0, 0]],
}


class SmallSet:
    """Models of one feature, with two Gaussians in each state, written as `mmf` and `list`."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.transitions, self.means, text = {}, {}, "~o <VECSIZE> 1 <USER>\n"
        for name, shape in SHAPES.items():
            matrix = shape * self.random.uniform(0.2, 1, np.shape(shape))
            self.transitions[name] = matrix = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-9)
            self.means[name] = self.random.normal(0, 2, (len(shape) - 2, 2))
            text += f'~h "{name}" <BEGINHMM> <NUMSTATES> {len(shape)}\n'
            for state, means in enumerate(self.means[name], 2):
                text += f"<STATE> {state} <NUMMIXES> 2\n"
                text += "".join(f"<MIXTURE> {m + 1} 0.5 <MEAN> 1 {means[m]} <VARIANCE> 1 1\n" for m in range(2))
            text += f"<TRANSP> {len(shape)} {' '.join(map(str, matrix.ravel()))} <ENDHMM>\n"
        Path("mmf").write_text(text)
        Path("list").write_text("a\nb\nt\n")

    def utterance(self, name, words, length):
        """Write random frames and these words, and return the frames."""
        frames = np.float32(self.random.normal(0, 2, (length, 1)))
        write_parameters(Path(f"{name}.cmp"), Parameters(frames, 50000), ">")
        Path(f"{name}.lab").write_text(words.replace(" ", "\n") + "\n")
        return frames[:, 0].astype(float)

    def paths(self, phones, frames):
        """Yield each path's log probability, and for each phone its states frame by frame, counted from 1."""
        outputs = {
            name: logsumexp(norm.logpdf(frames[:, None, None], means), axis=2) - np.log(2)
            for name, means in self.means.items()
        }

        def ways(name, start, end):
            matrix = self.transitions[name]
            for states in itertools.product(range(1, len(matrix) - 1), repeat=end - start):
                if probability := np.prod([matrix[step] for step in itertools.pairwise((0, *states, -1))]):
                    heard = sum(outputs[name][start + t, state - 1] for t, state in enumerate(states))
                    yield np.log(probability) + heard, states

        for cuts in itertools.combinations_with_replacement(range(len(frames) + 1), len(phones) - 1):
            spans = itertools.pairwise((0, *cuts, len(frames)))
            for parts in itertools.product(*(ways(name, *span) for name, span in zip(phones, spans, strict=True))):
                yield sum(score for score, _ in parts), [states for _, states in parts]
