"""The one way from labels to sound. `say`, `generate`, `vocode` and `compare` all go through it."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields, replace
from typing import NamedTuple

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.native.parameter_folder import Parameters
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.markup.items import Item, Prosody
from ctxtts.methods.trajectory import TrajectoryGenerator
from ctxtts.settings import Config, GenerationSettings, VocoderSettings
from ctxtts.streams import FeatureSpec
from ctxtts.synthesis.contrast import contrast_by_parts, with_contrast
from ctxtts.synthesis.durations import rounded_means, state_durations
from ctxtts.synthesis.fast_speech import FAST_RATE, compressed, fast_durations
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.synthesis.speech.pieces import Speech
from ctxtts.synthesis.speech.speaker import Speaker
from ctxtts.vocoders.base import Excitation, SideGenerator
from ctxtts.vocoders.mlsa.filter import postfilter
from ctxtts.vocoders.specs import check_can_play, learner_of
from ctxtts.vocoders.waveform import can_stream, waveform, waveform_parts
from ctxtts.voice.calibration import Contrast
from ctxtts.voice.label_fit import label_faults
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

USUAL_POSTFILTER = 0.4
"""The strength of the postfilter on spectra that were generated without global variance, unless one is set."""


class WaveformSynthesizer:
    """The half of a `Synthesizer` that turns parameters into samples. `vocode` has no model, and needs only this."""

    def __init__(
        self,
        spec: FeatureSpec,
        excitation: Excitation | None,
        settings: VocoderSettings,
        gain: float = 1.0,
        postfilter: float = 0.0,
        contrast: Contrast | None = None,
    ) -> None:
        self.gain, self.postfilter, self.contrast = gain, postfilter, contrast or Contrast()
        self.spec, self._excitation, self._vocoder_settings = spec, excitation, settings

    @property
    def sample_rate(self) -> int:
        """The rate of the samples, in Hz."""
        return self.spec.sample_rate

    def waveform(self, parameters: Mapping[str, np.ndarray], oversmoothed: bool = False) -> np.ndarray:
        """Return float64 samples at 16-bit scale, times the gain. `oversmoothed` spectra get the usual postfilter.

        Others get the voice's contrast, unless the settings turn the postfilter off.
        """
        settings, has_contrast = self._sharpening(parameters, oversmoothed)
        if has_contrast:
            with np.errstate(all="ignore"):  # Absurd parameters are reported as an unstable filter.
                sharp = with_contrast(parameters, self.spec, self.contrast, settings.postfilter or 0.0)
            parameters, settings = {**parameters, "mgc": sharp}, replace(settings, postfilter=0.0)
        return self.gain * waveform(parameters, self.spec, settings, self._excitation)

    def waveform_parts(
        self, parameters: Mapping[str, np.ndarray], oversmoothed: bool = False, lead: int = 0
    ) -> Iterator[np.ndarray]:
        """Yield the samples of `waveform` in parts that are made as they are asked for.

        The first part is short, but for `lead` frames. A vocoder that cannot work so gives one part. The samples can
        differ by about 1%, because the filter lengthens its cascade only when it comes to a steep spectrum.
        """
        if not can_stream(self.spec):
            yield self.waveform(parameters, oversmoothed)
            return
        settings, has_contrast = self._sharpening(parameters, oversmoothed)
        strength = settings.postfilter or 0.0

        def plain(frames: slice) -> np.ndarray:
            return postfilter(parameters["mgc"][frames], self.spec.alpha, strength)

        cepstra = contrast_by_parts(parameters, self.spec, self.contrast, strength) if has_contrast else plain
        for samples in waveform_parts(parameters, cepstra, self.spec, settings, self._excitation, lead):
            yield self.gain * samples

    def _sharpening(self, parameters: Mapping[str, np.ndarray], oversmoothed: bool) -> tuple[VocoderSettings, bool]:
        """Return the settings with the postfilter's strength filled in, and whether the voice's contrast applies."""
        settings = self._vocoder_settings
        has_contrast = any(self.contrast) and "mgc" in parameters and not oversmoothed and settings.postfilter != 0
        if settings.postfilter is None:
            settings = replace(settings, postfilter=self.postfilter + USUAL_POSTFILTER * oversmoothed)
        return settings, has_contrast


class _Generators(NamedTuple):
    """The generators for one set of contexts: of the streams, and of any side parameters that the vocoder needs."""

    generator: ParameterGenerator
    side_generator: SideGenerator | None


class Synthesizer(WaveformSynthesizer):
    """A loaded voice that turns labels into parameters, and parameters into audio, in memory.

    `config` gives the generation and vocoder settings. Each call looks up the pdfs of its labels. If `contexts` holds
    all the labels to come, that is done once instead. Above a rate of 1.5 a state may get no frame, unless
    `skips_states` is false.
    """

    def __init__(
        self, model: Model, config: Config | None = None, contexts: Contexts | None = None, skips_states: bool = True
    ) -> None:
        self.model, self.config, self._skips_states = model, config or Config(), skips_states
        super().__init__(
            model.spec, model.excitation, self.config.vocoder, model.gain, model.postfilter, model.contrast
        )
        refuse_idle_settings(model, self.config.generation)
        self._has_warned = False
        self._speaker: Speaker | None = None
        self._fixed_generators = None if contexts is None else self._make_generators(contexts)

    @property
    def uses_gv(self) -> bool:
        """Whether spectra are generated with global variance."""
        return self.config.generation.gv and "mgc" in self.model.gv

    @property
    def is_oversmoothed(self) -> bool:
        """Whether spectra lack the GV that they need, and so get the usual postfilter."""
        return not (self.uses_gv or self.model.is_meant_without_gv)

    def durations(self, labels: Labels, from_labels: bool = False, faster: float = 1.0) -> np.ndarray:
        """Return state durations [phones, states] in frames, at the speaking rate of the config times `faster`.

        They are predicted by the duration model or, with `from_labels`, fitted to the label times.
        """
        return self._durations(self._generators_for(labels).generator, labels, from_labels, faster)

    def mean_durations(self, labels: Labels) -> np.ndarray:
        """Return the duration model's means, rounded to frames [phones, states], whatever the set rate."""
        generator = self._generators_for(labels).generator
        return rounded_means(generator.duration_pdfs(generator.contexts.numbers(labels.names)).mean)

    def parameters(
        self,
        labels: Labels,
        durations: np.ndarray | None = None,
        edits: Mapping[str, TrajectoryGenerator] | None = None,
        faster: float = 1.0,
    ) -> Parameters:
        """Return float32 [frames, size] for each stream, and for any side parameters that the vocoder needs.

        `durations` [phones, states] are predicted unless given, and `faster` is the factor that they were made with.
        `edits` replace the generators of some streams.
        """
        generator, side_generator = self._generators_for(labels)
        utterance = generator.contexts.numbers(labels.names)
        durations = self._durations(generator, labels, False, faster) if durations is None else np.asarray(durations)
        shape, is_fast = (len(utterance), self.model.states), self._is_fast(faster) and not edits
        if durations.shape != shape or not ((durations >= (0 if is_fast else 1)).all() and durations.any()):
            raise CtxttsError(f"durations must be an array of shape {shape} that gives each state a frame or more.")
        natural = (
            np.maximum(rounded_means(generator.duration_pdfs(utterance).mean), durations) if is_fast else durations
        )
        parameters = generator.parameters(utterance, natural, edits)
        parameters |= side_generator(utterance, natural, parameters) if side_generator else {}
        return compressed(parameters, natural, durations) if is_fast else parameters

    def audio(self, labels: Labels | Iterable[Labels]) -> Iterator[np.ndarray]:
        """Yield the samples of each utterance in turn. The next one is not read until it is asked for."""
        for utterance in [labels] if isinstance(labels, Labels) else labels:
            yield self.waveform(self.parameters(utterance), oversmoothed=self.is_oversmoothed)

    def speak(
        self, text: str | Iterable[Item], labeller: Labeller | None = None, prosody: Prosody | None = None
    ) -> Speech:
        """Return an iterator of the pieces of speech for plain text or SSML. Each is made when it is asked for.

        `labeller` is the front end, by default the voice's own. It stays loaded from call to call. `prosody` changes
        the speed, pitch and level. Raises CtxttsError if there is no front end, and later on a fault in the SSML.
        """
        return Speech(self._speaker_for(labeller).pieces(text, prosody or Prosody()))

    def warm_up(self, labeller: Labeller | None = None) -> None:
        """Load the front end and the compiled code now, so that the first `speak` answers as quickly as later ones."""
        self._speaker_for(labeller).warm_up()

    def _speaker_for(self, labeller: Labeller | None) -> Speaker:
        if not self._speaker or labeller is not self._speaker.given:
            check_can_play(self.spec)
            self._speaker = Speaker(self, labeller)
        return self._speaker

    def prepare(self, labels: Labels) -> None:
        """Look up the pdfs of these labels now, for the calls that follow, and without checking their format."""
        self._fixed_generators = self._make_generators(Contexts(labels.names))

    def _make_generators(self, contexts: Contexts) -> _Generators:
        generator, learner = ParameterGenerator(self.model, contexts, self.config.generation), learner_of(self.spec)
        side_generator = (
            learner.side_generator(self.model, contexts, generator.tables, self.config) if learner else None
        )
        return _Generators(generator, side_generator)

    def _generators_for(self, labels: Labels) -> _Generators:
        fixed = self._fixed_generators
        if fixed and all(name in fixed[0].contexts for name in labels.names):
            return fixed
        contexts = Contexts(labels.names)
        if not self._has_warned:
            for fault in label_faults(self.model, contexts):
                log.warning("%s", fault)
                self._has_warned = True
        return self._make_generators(contexts)

    def _durations(
        self, generator: ParameterGenerator, labels: Labels, from_labels: bool, faster: float = 1.0
    ) -> np.ndarray:
        utterance = generator.contexts.numbers(labels.names)
        pdfs, rate = generator.duration_pdfs(utterance), min(max(self.config.generation.rate * faster, 0.1), 10)
        if from_labels or not self._is_fast(faster):
            return state_durations(labels, pdfs, from_labels, self.spec.frame_ticks, rate)
        natural = state_durations(labels, pdfs, False, self.spec.frame_ticks, 1)
        return fast_durations(natural, *generator.speech_and_steady_vowels(utterance), rate)

    def _is_fast(self, faster: float) -> bool:
        return self._skips_states and self.config.generation.rate * faster > FAST_RATE


def refuse_idle_settings(model: Model, settings: GenerationSettings) -> None:
    """Raise CtxttsError if a setting is for a method that the voice does not have, and so would do nothing."""
    for name, (method, _) in _idle_settings(model, settings).items():
        flag = "--" + name.replace("_", "-")
        raise CtxttsError(
            f"{flag} would change nothing, because the voice has no {method} model. "
            f"Give it one with `cluster --method {method}`."
        )


def without_idle_settings(model: Model, config: Config) -> Config:
    """Return the config with the defaults of those generation settings that cannot act on this voice."""
    defaults = {name: default for name, (_, default) in _idle_settings(model, config.generation).items()}
    return replace(config, generation=replace(config.generation, **defaults))


def _idle_settings(model: Model, settings: GenerationSettings) -> dict[str, tuple]:
    """Return the method and the default of each changed setting that is for a method that the voice does not have."""
    return {
        key.name: (key.metadata["method"], key.default)
        for key in fields(settings)
        if key.metadata.get("method", MISSING) not in (MISSING, *model.trajectory_models)
        and getattr(settings, key.name) != key.default
    }
