"""An example trajectory model: log F0 is one straight line from the start of an utterance to its end.

ctxtts build --method declination ...
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.corpus.corpus import Corpus
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import Method, Stored, Task
from ctxtts.methods.trajectory import TrajectoryGenerator
from ctxtts.registry import METHODS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, GenerationSettings, TrainingSettings
from ctxtts.streams import PRESENT_ABOVE, UNVOICED, Stream
from ctxtts.voice.model import Model


@dataclass(frozen=True)
class Declination:
    """A `TrajectoryModel`. `start` and `end` are log F0 at the first and the last frame."""

    streams: ClassVar[tuple[str, ...]] = ("lf0",)
    questions: ClassVar[tuple[Question, ...]] = ()
    start: float
    end: float

    @classmethod
    def of(cls, corpus: Corpus) -> "Declination":
        """Fit the line to the corpus's voiced frames by least squares."""
        contours = [corpus.features.read(utterance)["lf0"][:, 0] for utterance in corpus.ids]
        positions = np.concatenate([np.linspace(0, 1, len(contour)) for contour in contours])
        log_f0 = np.concatenate(contours)
        voiced = log_f0 > PRESENT_ABOVE
        slope, start = np.polyfit(positions[voiced], log_f0[voiced].astype(np.float64), 1)
        return cls(float(start), float(start + slope))

    @property
    def summary(self) -> str:
        """The line in a few words, for `build` to print."""
        return f"{np.exp(self.start):.0f} to {np.exp(self.end):.0f} Hz"

    def describe(self, top: int) -> Iterator[str]:
        """Yield the lines that `inspect` prints."""
        yield f"F0 goes from {self.summary} in every utterance"

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return no questions, since it treats all contexts alike."""
        return ()

    def generator(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> TrajectoryGenerator:
        """Return the function that takes the place of MLPG. It applies the settings of voicing and pitch itself."""

        def generate(stream: Stream, pdfs: Gaussians, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
            voiced = np.repeat(pdfs.msd_weight[:, 0] > settings.voicing_threshold, durations.ravel())
            line = np.linspace(self.start, self.end, len(voiced)) + settings.pitch_shift * np.log(2) / 12
            return np.where(voiced, line, UNVOICED).astype(np.float32)[:, None]

        return generate

    def refit(self, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> "Declination":
        """Fit it again after `train`. A model that needs the alignment would call `viterbi_paths` here."""
        return self.of(corpus)

    def stored(self) -> Stored:
        """Return it as JSON values and named arrays."""
        return {"start": self.start, "end": self.end}, {}


class DeclinationTrainer:
    """A `TrajectoryTrainer`, which makes and reads a `Declination`."""

    def fit(self, model: Model, corpus: Corpus, task: Task, streams: Sequence[str]) -> Declination:
        """Train it, after every other stage of `build`."""
        return Declination.of(corpus)

    def restore(self, stored: Stored, model: Model) -> Declination:
        """Invert `Declination.stored`."""
        return Declination(float(stored[0]["start"]), float(stored[0]["end"]))

    def inputs(self, contexts: Contexts, config: Config) -> object:
        """Return the settings that training depends on, of which there are none."""
        return None


# Hard decision trees still align log F0 and decide its voicing.
METHOD = Method(
    METHODS.find("hard").fit, default_streams=("lf0",), only_streams=("lf0",), trajectory=DeclinationTrainer()
)
