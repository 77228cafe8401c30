"""Small made-up corpora whose raw frames the tests keep, so that dense algebra can check any fit."""

from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import NumericQuestion, QuestionSet
from ctxtts.context.questions import Question
from ctxtts.formats.native.config import with_settings
from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.methods.base import Samples, StreamStatistics, Task
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import Stream

LEVELS = {"A": 4, "B": 3, "C": 3, "N": 12, "M": 7}
HARD = tuple(
    Question(f"{field} in {values}", tuple(f"*/{field}:{value}_*" for value in values))
    for field, choices in {"A": ("0", "1", "2", "01", "02"), "B": ("0", "1", "2"), "C": ("0", "1")}.items()
    for values in choices
)
NUMERIC = tuple(NumericQuestion(field, f"/{field}:", r"\d+", "_") for field in "NM")


def named(factors):
    return ["".join(f"/{field}:{value}_" for field, value in zip(LEVELS, row, strict=True)) for row in factors]


@dataclass
class Problem:
    """`factors` has a row a sample, and `owners` is each frame's sample. A frame's absent parts are NaN."""

    factors: np.ndarray
    owners: np.ndarray
    frames: np.ndarray
    parts: int

    @classmethod
    def random(cls, seed, width=2, parts=1, samples=120, frames_each=4):
        random = np.random.default_rng(seed)
        factors = np.column_stack([random.integers(0, count, samples) for count in LEVELS.values()])
        a, b, c, n, m = factors.T
        effects = np.column_stack([a == 1, b == 2, (a < 2) * (c == 0), 2 * np.sin(n / 3), (b == 0) * m / 3])
        owners = np.r_[np.repeat(np.arange(samples), 2), random.integers(0, samples, (frames_each - 2) * samples)]
        noise = random.normal(size=(len(owners), width)) * (0.3 + 0.2 * b[owners, None])
        frames = 5 + (effects @ random.normal(size=(5, width)))[owners] + noise
        if parts > 1:
            absent = random.random((len(owners), parts)) < 0.1 + 0.15 * a[owners, None]
            frames[np.repeat(absent, width // parts, axis=1)] = np.nan
        return cls(factors, owners, frames, parts)

    @property
    def contexts(self):
        return Contexts(named(self.factors))

    @property
    def frame_contexts(self):
        return self.contexts.numbers(named(self.factors))[self.owners]

    @property
    def statistics(self):
        values, width = np.nan_to_num(self.frames), self.frames.shape[1]
        rows = np.hstack(
            [np.ones((len(values), 1)), ~np.isnan(self.frames[:, :: width // self.parts]), values, values**2]
        )
        return Statistics(np.eye(len(self.factors))[self.owners].T @ rows, self.parts)

    def stream_data(self, floor=1e-9):
        width, msd = self.frames.shape[1], self.parts > 1
        windows = ((1.0,), (-0.5, 0.0, 0.5), (1.0, -2.0, 1.0))[: self.parts]
        stream = Stream("lf0" if msd else "mgc", width // self.parts, windows, msd)
        return StreamStatistics(stream, self.statistics.by_state(1), Floors(np.full(width, floor)), msd)

    def task(self, numeric=(), hard=HARD, curves=None, **sections):
        """Ten samples make an utterance."""
        contexts, config = self.contexts, with_settings(Config(), {"clustering": {"min_occupancy": 1}})
        samples = Samples(contexts.numbers(named(self.factors)), np.arange(len(self.factors)) // 10)
        return Task(contexts, samples, QuestionSet(hard, numeric), with_settings(config, sections), Workers(1), curves)


def predicted(predictor, contexts):
    """The first state's Gaussian for each context."""
    table = predictor.table(contexts)
    return table.gaussians.take(table.rows[:, 0])


def dense(design):
    matrix = np.zeros((len(design.starts) - 1, design.width))
    matrix[np.repeat(np.arange(len(matrix)), np.diff(design.starts)), design.columns] = design.values
    return matrix


def least_squares(columns, frames, ridge=0.0):
    """Each dimension's fit [frames, width] by `columns` [frames, count], from the frames in which it is present."""
    fits, penalty = [], np.diag(np.sqrt(np.broadcast_to(ridge, columns.shape[1])))
    for values in frames.T:
        present = ~np.isnan(values)
        system = np.vstack([columns[present], penalty]), np.r_[values[present], np.zeros(len(penalty))]
        fits.append(columns @ np.linalg.lstsq(*system, rcond=1e-9)[0])
    return np.column_stack(fits)
