"""The interface of a vocoder. A vocoder subclasses `Vocoder`, and so inherits its defaults."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ctxtts.settings import AnalysisSettings, Config, VocoderSettings
from ctxtts.streams import LOW_PASS, FeatureSpec

if TYPE_CHECKING:
    from ctxtts.context.contexts import Contexts
    from ctxtts.context.numeric import QuestionSet
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.formats.native.parameter_folder import ParameterFolder
    from ctxtts.hsmm.gaussians import Table
    from ctxtts.methods.base import Stored
    from ctxtts.runtime.parallel import Workers
    from ctxtts.voice.model import Model

SideGenerator = Callable[[np.ndarray, np.ndarray, Mapping[str, np.ndarray]], dict[str, np.ndarray]]
"""Takes an utterance's context numbers, state durations and generated streams, and gives its side parameters."""


class Excitation(Protocol):
    """A speaker's learnt excitation model. It is stored in the voice, and beside features and parameters."""

    @property
    def summary(self) -> str:
        """The excitation's kind and size, in a few words."""

    @property
    def fingerprint(self) -> str:
        """A hash of the excitation's values. The learner's streams are comparable only under equal fingerprints."""

    @property
    def depends_on_context(self) -> bool:
        """Whether analysis under it needs the recordings' labels."""

    @property
    def analysis_settings(self) -> dict[str, Any]:
        """The fields of `AnalysisSettings` that it was learnt with, which new recordings must be analysed with too."""

    def describe(self) -> str:
        """Return the line that `inspect` prints."""

    def stored(self) -> Stored:
        """Return the excitation as JSON values and named arrays."""


class ExcitationLearner(Protocol):
    """The part of a vocoder that learns an `Excitation`, and encodes recordings under one."""

    streams: tuple[str, ...]
    """The streams that are coordinates under the excitation. They are voiced wherever log F0 is."""

    side_files: tuple[str, ...]
    """The subfolders in which `analyse_for_learning` keeps a file for each recording."""

    side_parameters: tuple[str, ...]
    """The frame-level arrays that synthesis needs, but that no stream models."""

    learns_in_context: bool
    """Whether `build` calls `learn_in_context` before each round of clustering."""

    def stamp(self, settings: AnalysisSettings) -> list[Any]:
        """Return the settings that the side files depend on, as JSON values."""

    def analyse_for_learning(
        self, samples: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec, settings: AnalysisSettings
    ) -> dict[str, bytes]:
        """Return the contents of one recording's side files."""

    def learn(
        self, folder: ParameterFolder, ids: Sequence[str], settings: AnalysisSettings, workers: Workers, anew: bool
    ) -> None:
        """Give a folder of features an excitation, and encode its utterances under that."""

    def encode(self, folder: ParameterFolder, ids: Sequence[str], excitation: Any, workers: Workers) -> None:
        """Rewrite these utterances' `streams` under an excitation that does not depend on context."""

    def learn_in_context(
        self, model: Model, corpus: Corpus, questions: QuestionSet, out: Path, config: Config, workers: Workers
    ) -> Model:
        """Return the model with a context-dependent excitation, and write the features under it to `out`."""

    def encode_in_context(
        self, model: Model, corpus: Corpus, folder: ParameterFolder, config: Config, workers: Workers
    ) -> None:
        """Rewrite the corpus's `streams` in `folder` under the model's context-dependent excitation."""

    def adapt_in_context(
        self, old: Any, model: Model, corpus: Corpus, config: Config, workers: Workers
    ) -> Excitation | None:
        """Return the corpus's excitation for each context that another speaker's, `old`, tells apart.

        `model` aligns the corpus, and has its one excitation. None means that the learner cannot do this.
        """
        return None

    def restore(self, stored: Stored, spec: FeatureSpec, states: int | None = None) -> Excitation:
        """Rebuild what `Excitation.stored` gave. Raises ValueError, TypeError or KeyError if the data is damaged."""

    def side_generator(
        self, model: Model, contexts: Contexts, tables: Mapping[str, Table], config: Config
    ) -> SideGenerator:
        """Return the generator of side parameters for a set of contexts."""

    def read_side_parameters(self, folder: Path, utterance: str, frames: int, excitation: Any) -> dict[str, np.ndarray]:
        """Read and check the side parameters that a folder holds for one utterance."""


class Vocoder(Protocol):
    """Turns a recording into streams of parameters, and those back into samples. Samples are at 16-bit scale."""

    required_streams: tuple[str, ...] = ("mgc", "lf0")
    """The streams that `synthesise` cannot do without."""

    htsvoice_streams: tuple[str, ...] = ("mgc", "lf0", LOW_PASS)
    """The streams that hts_engine can play. With none, the voice cannot be exported as an .htsvoice."""

    holds_gil: bool = False
    """Whether synthesis needs processes rather than threads to use several cores."""

    learner: ExcitationLearner | None = None
    """The part that learns from the speaker, if the vocoder has one."""

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return the streams and framing that these settings give. Its `vocoder` is a name in the registry."""

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Return float32 [frames, size] for each stream of `spec`. `f0` [frames] is in Hz, and 0 where unvoiced."""

    def synthesise(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Return `frames * frame_shift` samples. `excitation` is the learner's, or None if the voice has none."""

    def check_installed(self) -> None:
        """Raise CtxttsError if analysis and synthesis need a package that is missing."""
        return None

    def settings_of(self, spec: FeatureSpec) -> dict[str, Any]:
        """Return the fields of `AnalysisSettings` that only this vocoder reads, with the values that give `spec`."""
        return {}

    def scoring_spec(self, spec: FeatureSpec) -> FeatureSpec:
        """Return the analysis under which its voices are scored. Voices with the same one can be compared."""
        return spec
