"""The registry's entries for DSM and CD-DSM, which have the same features and differ in the excitation alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ctxtts.settings import AnalysisSettings, Config, VocoderSettings
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.vocoders.base import ExcitationLearner, SideGenerator
from ctxtts.vocoders.dsm.blending import PrototypeSelector
from ctxtts.vocoders.dsm.excitation import COMPONENTS, WEIGHTS, Blend, DsmExcitation, weight_count
from ctxtts.vocoders.dsm.files import PROTOTYPES, PULSES, pulses_bytes, read_blend
from ctxtts.vocoders.dsm.pulses import Pulses
from ctxtts.vocoders.dsm.synthesis import dsm_excitation
from ctxtts.vocoders.mlsa.residual import Residual
from ctxtts.vocoders.mlsa.vocoder import Mlsa

if TYPE_CHECKING:
    from ctxtts.context.contexts import Contexts
    from ctxtts.context.numeric import QuestionSet
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.formats.native.parameter_folder import ParameterFolder
    from ctxtts.hsmm.gaussians import Table
    from ctxtts.methods.base import Stored
    from ctxtts.runtime.parallel import Workers
    from ctxtts.voice.model import Model


@dataclass
class DsmLearner(ExcitationLearner):
    """Learns prototype pulses and their principal components. It imports SciPy, which is slow, only to learn."""

    learns_in_context: bool
    streams: tuple[str, ...] = (WEIGHTS,)
    side_files: tuple[str, ...] = (PULSES,)
    side_parameters: tuple[str, ...] = (PROTOTYPES,)

    def stamp(self, settings: AnalysisSettings) -> list[Any]:
        """Return the maximum voiced frequency, up to which pulses are kept."""
        return [settings.max_voiced_hz]

    def analyse_for_learning(
        self, samples: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec, settings: AnalysisSettings
    ) -> dict[str, bytes]:
        """Return the file of the residual's pitch-synchronous pulses."""
        return {
            PULSES: pulses_bytes(
                Pulses.of(Residual.of(samples, parameters, spec, settings.usual_skewness), settings.max_voiced_hz)
            )
        }

    def learn(
        self, folder: ParameterFolder, ids: Sequence[str], settings: AnalysisSettings, workers: Workers, anew: bool
    ) -> None:
        """Run PCA over the folder's pulses, and write each utterance's weights."""
        from ctxtts.vocoders.dsm.learning import ensure_excitation

        ensure_excitation(folder, ids, settings.max_voiced_hz, workers, anew)

    def encode(self, folder: ParameterFolder, ids: Sequence[str], excitation: DsmExcitation, workers: Workers) -> None:
        """Project these utterances' pulses on the excitation's components."""
        from ctxtts.vocoders.dsm.learning import write_weights

        folder.notes.pop("learnt_from", None)
        write_weights(folder, ids, excitation, workers)

    def learn_in_context(
        self, model: Model, corpus: Corpus, questions: QuestionSet, out: Path, config: Config, workers: Workers
    ) -> Model:
        """Run one round of CD-DSM."""
        from ctxtts.vocoders.dsm.context_dependent import excite

        return excite(model, corpus, questions, out, config, workers, overwrite=True)

    def encode_in_context(
        self, model: Model, corpus: Corpus, folder: ParameterFolder, config: Config, workers: Workers
    ) -> None:
        """Project the pulses, less the prototypes of their states, on the model's components."""
        from ctxtts.vocoders.dsm.context_dependent import occupancies, write_context_weights

        write_context_weights(model, corpus, occupancies(model, corpus, config, workers), folder, config, workers)

    def adapt_in_context(
        self, old: DsmExcitation, model: Model, corpus: Corpus, config: Config, workers: Workers
    ) -> DsmExcitation | None:
        """Keep the prototype trees of `old`, and learn their prototypes and the components from the corpus."""
        from ctxtts.vocoders.dsm.adaptation import adapt_prototypes

        return adapt_prototypes(old, model, corpus, config, workers)

    def restore(self, stored: Stored, spec: FeatureSpec, states: int | None = None) -> DsmExcitation:
        """Read an excitation, and check it against the streams and the number of states."""
        excitation = DsmExcitation.restored(stored)
        if weight_count(spec) > COMPONENTS or (states and len(excitation.trees) not in (0, states)):
            raise ValueError("its excitation does not fit its states or its streams")
        return excitation

    def side_generator(
        self, model: Model, contexts: Contexts, tables: Mapping[str, Table], config: Config
    ) -> SideGenerator:
        """Return the generator of each frame's prototypes, which gives none unless the excitation is CD-DSM's."""
        return PrototypeSelector(model, contexts, tables, config).side_parameters

    def read_side_parameters(
        self, folder: Path, utterance: str, frames: int, excitation: DsmExcitation
    ) -> dict[str, np.ndarray]:
        """Read each frame's prototypes, if the excitation has several."""
        return {PROTOTYPES: read_blend(folder, utterance, frames, excitation).as_frames()} if excitation.trees else {}


class Dsm(Mlsa):
    """The DSM vocoder: MLSA's streams and filter, a learnt excitation, and a stream of its components' weights."""

    def __init__(self, context_dependent: bool) -> None:
        self.learner = DsmLearner(context_dependent)

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return MLSA's streams, and the weights with their deltas unless `dsm_weights` is 0."""
        spec, count = super().feature_spec(settings, sample_rate), settings.dsm_weights
        weights = (Stream(WEIGHTS, count, settings.delta_windows[:2], msd=True),) if count else ()
        return replace(spec, vocoder="dsm", streams=(*spec.streams, *weights))

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Return MLSA's parameters. The weights are 0 in voiced frames until the learner encodes them."""
        parameters = super().analyse(samples, f0, spec, f0_range)
        if count := weight_count(spec):
            parameters[WEIGHTS] = np.repeat(np.minimum(parameters["lf0"], 0), count, axis=1)
        return parameters

    def source(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: DsmExcitation | None,
    ) -> np.ndarray:
        """Return the DSM excitation, built from the first `used_weights`. With no excitation, fall back on MLSA."""
        if excitation is None:
            return super().source(parameters, f0, spec, settings, None)
        used = settings.used_weights
        weights = parameters[WEIGHTS][:, :used] if used and WEIGHTS in parameters else None
        blend = Blend.from_frames(parameters[PROTOTYPES]) if PROTOTYPES in parameters else None
        return dsm_excitation(f0, weights, blend, excitation, spec, np.random.default_rng(settings.seed))

    def settings_of(self, spec: FeatureSpec) -> dict[str, Any]:
        """Return the number of weights a frame."""
        return {"dsm_weights": weight_count(spec)}

    def scoring_spec(self, spec: FeatureSpec) -> FeatureSpec:
        """Return MLSA's analysis: the spectrum and the pitch are the same, and the weights take no part in scores."""
        return replace(spec, vocoder="mlsa", streams=tuple(stream for stream in spec.streams if stream.name != WEIGHTS))


VOCODER, CONTEXT_DEPENDENT_VOCODER = Dsm(context_dependent=False), Dsm(context_dependent=True)
