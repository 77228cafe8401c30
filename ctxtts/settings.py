"""Every setting, with its default and its legal values. configs/default.toml explains each one."""

from dataclasses import dataclass, field
from typing import Any

from ctxtts.registry import METHODS, VOCODERS
from ctxtts.streams import COEFFICIENTS, DELTA_WINDOWS, MAX_GAMMA, MAX_STATES, Window

METHOD_NAMES = tuple(METHODS.built_in)
FRONT_END_NAMES = ("festival", "openjtalk", "thai", "espeak", "lexicon", "letters")
MAX_SPLITS = 10_000
MAX_BLOCKS = 32

PAPER_FUNCTIONS = (
    *(f"power {power}" for power in (1, 2, 4, 8)),
    *(f"root {power}" for power in (2, 4, 8)),
    *(f"gaussian {place}/2 1/3" for place in range(3)),
    *(f"gaussian {place}/4 0.2" for place in range(5)),
    *(f"gaussian {place}/9 0.1" for place in range(10)),
)


def _between(default: Any, low: float, high: float) -> Any:
    """Return a field whose value must lie between `low` and `high`."""
    return field(default=default, metadata={"range": (low, high)})


def _for_method(method: str, default: float, low: float, high: float) -> Any:
    """Return a field for a generation setting that acts only on voices with this method's trajectory model."""
    return field(default=default, metadata={"range": (low, high), "method": method})


def _one_of(*choices: str) -> Any:
    """Return a field whose value must be one of `choices`. The first is the default."""
    return field(default=choices[0], metadata={"choices": choices})


def _per_stream(high: float, **defaults: float | None) -> Any:
    """Return a field with a value from 0 to `high` for each stream. The DSM weights take the default of bap."""
    return field(default_factory=lambda: defaults | {"dsm": defaults["bap"]}, metadata={"range": (0, high)})


def _method_per_stream() -> Any:
    """Return a field that names a method for each stream, with hard trees as the default."""
    return field(
        default_factory=lambda: dict.fromkeys(("mgc", "lf0", "bap", "dsm", "dur"), "hard"),
        metadata={"choices": METHOD_NAMES, "registry": METHODS},
    )


@dataclass(frozen=True)
class AnalysisSettings:
    """The settings of feature extraction. None stands for "auto", which is chosen from the recordings."""

    vocoder: str = field(default="mlsa", metadata={"choices": tuple(VOCODERS.built_in), "registry": VOCODERS})
    sample_rate: int | None = _between(None, 16_000, 48_000)
    channel: int | None = _between(None, 1, 64)
    frame_shift_ms: float = _between(5.0, 1, 20)
    frame_length_ms: float = _between(25.0, 10, 80)
    window: str = _one_of("blackman", "hamming", "hanning")
    order: int | None = _between(None, 4, 79)
    alpha: float | None = _between(None, 0, 0.8)
    f0_range: tuple[float, float] | None = _between(None, 30, 1200)
    speaker_f0_ranges: dict[str, tuple[float, float]] = field(default_factory=dict, metadata={"range": (30, 1200)})
    pitch_tracker: str = _one_of("rapt", "sptk", "dio", "harvest")
    delta_windows: tuple[Window, ...] = DELTA_WINDOWS
    dsm_weights: int = _between(16, 0, 32)
    max_voiced_hz: float = _between(4000.0, 1000, 7500)
    repair_audio: bool = True
    centre_pitch: bool = True
    usual_skewness: float | None = _between(None, -1, 1)
    gamma: int = _between(0, 0, MAX_GAMMA)
    coefficients: str = _one_of(*COEFFICIENTS)
    streams: tuple[str, ...] = ()


@dataclass(frozen=True)
class TextSettings:
    """The settings of the text front end and of pause detection. None stands for "auto"."""

    language: str | None = None
    front_end: str | None = field(default=None, metadata={"choices": FRONT_END_NAMES})
    encoding: str | None = None
    pause_rounds: int = _between(3, 0, 100)
    shortest_pause_ms: float = _between(100.0, 0, 1000)
    pause_cost: float = _between(30.0, 0, 1e9)
    text_column: str | None = None
    id_column: str | None = None
    corrections: str | None = None


@dataclass(frozen=True)
class ModelSettings:
    """The HSMM topology, pause phones and stream weights, which are fixed when the monophones are made."""

    states: int = _between(5, 1, MAX_STATES)
    pauses: tuple[str, ...] = ("pau", "sil", "sp", "h#", "brth")
    stream_weights: dict[str, float] = _per_stream(100, mgc=1.0, lf0=1.0, bap=0.0)


@dataclass(frozen=True)
class TrainingSettings:
    """The settings of initialisation and Baum-Welch training. A "stay" in a name is a state duration."""

    start: str = _one_of("auto", "labels", "flat")
    segment_iterations: int = _between(6, 0, 1000)
    flat_start_iterations: int = _between(8, 0, 1000)
    iterations: int = _between(5, 0, 1000)
    beam: float = _between(1000.0, 10, float("inf"))
    posterior_beam: float = _between(20.0, 10, float("inf"))
    variance_floor: float = _between(0.01, 1e-6, 1)
    duration_variance_floor: float = _between(0.01, 1e-6, 1)
    voicing_floor: float = _between(0.05, 0, 0.49)
    longest_stay_deviations: float = _between(10.0, 1, float("inf"))
    longest_stay_at_least: int = _between(5, 1, 100_000)
    max_skipped_fraction: float = _between(0.2, 0, 1)
    normalise_f0: bool = False
    speaker_adaptive: bool = False
    longest_silence_ms: float = _between(600.0, 300, float("inf"))
    calibrate: bool = True
    postfilter: float = _between(0.3, 0, 1)
    modulation: float = _between(2.0, 0, 4)
    valley_db: float = _between(10.0, 0, 100)
    min_gain: float = _between(0.0, 0, 100)


@dataclass(frozen=True)
class ClusteringSettings:
    """The settings of context clustering. An MDL factor of None is "auto": cross-validation chooses the size."""

    method: dict[str, str] = _method_per_stream()
    rounds: int = _between(2, 1, 20)
    mdl_factor: dict[str, float | None] = _per_stream(1e6, mgc=None, lf0=None, bap=None, dur=None)
    folds: int = _between(3, 2, 20)
    min_occupancy: dict[str, float] = _per_stream(1e9, mgc=10.0, lf0=10.0, bap=10.0, dur=5.0)
    floor_voicing: bool = True
    voicing_tree: bool = False
    offsets: bool = False
    speaker_passes: int = _between(2, 0, 100)
    prototype_shrinkage: float = _between(20.0, 0, 1e6)
    shared: bool = False


@dataclass(frozen=True)
class SoftSettings:
    """The settings of soft decision trees. None stands for "auto"."""

    functions: tuple[str, ...] = PAPER_FUNCTIONS
    search: str = _one_of("quick", "exact")
    merged_searches: int | None = _between(None, 1, 64)
    resplit: bool = True
    offsets: bool = True
    shrinkage: float = _between(30.0, 0, 1e6)
    variance_mdl_factor: float = _between(8.0, 0, float("inf"))
    max_splits: int = _between(3000, 0, MAX_SPLITS)
    thresholds: bool = True


@dataclass(frozen=True)
class HmemSettings:
    """The settings of the hidden maximum entropy model (HMEM). None stands for "auto"."""

    regions: str = _one_of("selection", "trees", "list")
    trees: int = _between(4, 1, 64)
    size: dict[str, float | None] = _per_stream(100, mgc=None, lf0=None, bap=None, dur=None)
    merged_searches: int | None = _between(None, 1, 64)
    offsets: bool = True
    shrinkage: dict[str, float] = _per_stream(1e6, mgc=1.5, lf0=30.0, bap=1.5, dur=10.0)
    variance_mdl_factor: dict[str, float] = _per_stream(float("inf"), mgc=4.0, lf0=8.0, bap=4.0, dur=16.0)
    max_splits: int = _between(3000, 0, MAX_SPLITS)
    tolerance: float = _between(1e-3, 0, 1)
    iterations: int = _between(100, 0, 10_000)
    centre: bool = True


@dataclass(frozen=True)
class FujisakiSettings:
    """The settings of the Fujisaki F0 model. None stands for "auto", which is found from the labels or learnt."""

    trainer: str = _one_of("unified", "two-stage", "two-stage-em")
    rules: str | None = None
    alpha: float | None = _between(None, 0.5, 10)
    beta: float | None = _between(None, 5, 100)
    base: str = _one_of("learnt", "lowest")
    leads: str = _one_of("learnt", "rules", "none")
    noise: float | None = _between(0.05, 1e-3, 10)
    min_commands: int = _between(5, 1, 1_000_000)
    resplit: bool = True
    shrinkage: float = _between(12.0, 0, 1e6)
    max_splits: int = _between(140, 0, MAX_SPLITS)
    residual: str = _one_of("hard", "soft", "none")
    command_cost: float = _between(0.3, 0.01, 100)
    phrase_noise: float | None = _between(None, 0.01, 30)
    accent_noise: float | None = _between(None, 0.01, 30)


@dataclass(frozen=True)
class NeuralSettings:
    """The settings of the frame-level network. Training takes at most `steps` updates, and at most `epochs` passes."""

    width: int = _between(256, 4, 2048)
    encoder_blocks: int = _between(3, 0, MAX_BLOCKS)
    decoder_blocks: int = _between(4, 0, MAX_BLOCKS)
    steps: int = _between(10_000, 1, 10_000_000)
    epochs: int = _between(60, 1, 1_000_000)
    patience: int = _between(5, 1, 20)
    learning_rate: float = _between(0.002, 1e-6, 1)
    dropout: float = _between(0.2, 0, 0.9)
    seed: int = _between(0, 0, 2**32)
    device: str = _one_of("auto", "cpu", "cuda")
    start_from: str | None = None
    durations: bool = False


@dataclass(frozen=True)
class AdaptationSettings:
    """The settings of speaker adaptation. Occupancies and prior weights are in frames, and for durations in phones."""

    transform: str = _one_of("cmllr", "mllr")
    iterations: int = _between(3, 1, 100)
    min_occupancy: dict[str, float] = _per_stream(float("inf"), mgc=70.0, lf0=100.0, bap=70.0, dur=100.0)
    transform_prior: dict[str, float] = _per_stream(1e9, mgc=500.0, lf0=500.0, bap=500.0, dur=10000.0)
    map_prior: dict[str, float] = _per_stream(float("inf"), mgc=25.0, lf0=100.0, bap=25.0, dur=50.0)
    gv_prior: float = _between(1.0, 0, 1e9)


@dataclass(frozen=True)
class ExportSettings:
    """The limits on distilling a model into hard trees: the contexts to fit, and the leaves of one state's tree.

    None stands for "auto", which grows with the corpus.
    """

    contexts: int | None = _between(None, 1, 2_000_000)
    leaves: int | None = _between(None, 1, 100_000)


@dataclass(frozen=True)
class GenerationSettings:
    """The settings of parameter generation. `pitch_shift` is in semitones, and a `rate` of 2 is twice as fast."""

    rate: float = _between(1.0, 0.1, 10)
    pitch_shift: float = _between(0.0, -36, 36)
    phrase_strength: float = _for_method("fujisaki", 1.0, 0, 5)
    accent_strength: float = _for_method("fujisaki", 1.0, 0, 5)
    blend_prototypes: bool = False
    voicing_threshold: float = _between(0.5, 0, 1)
    gv: bool = True
    gv_weight: float = _between(1.0, 0.01, 100)
    gv_iterations: int = _between(5, 0, 1000)


@dataclass(frozen=True)
class VocoderSettings:
    """The settings of waveform synthesis. A `postfilter` of None acts only on spectra generated without GV."""

    used_weights: int = _between(32, 0, 32)
    postfilter: float | None = _between(None, 0, 1)
    seed: int = _between(0, 0, 2**32)


@dataclass(frozen=True)
class EvaluationSettings:
    """The settings of the bootstrap that gives confidence intervals, and of predicted scores."""

    resamples: int = _between(2000, 100, 100_000)
    seed: int = _between(0, 0, 2**32)
    recogniser: str = "openai/whisper-base"


@dataclass(frozen=True)
class BuildSettings:
    """What `build` does besides the stages."""

    quality: str = _one_of("good", "fast", "best")
    learn_excitation: bool = True


@dataclass(frozen=True)
class Config:
    """All the settings, by section. configs/default.toml explains each one.

    `stated` names those that the user gave, as "section.key".
    """

    analysis: AnalysisSettings = field(default_factory=AnalysisSettings)
    text: TextSettings = field(default_factory=TextSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    clustering: ClusteringSettings = field(default_factory=ClusteringSettings)
    soft: SoftSettings = field(default_factory=SoftSettings)
    hmem: HmemSettings = field(default_factory=HmemSettings)
    fujisaki: FujisakiSettings = field(default_factory=FujisakiSettings)
    adaptation: AdaptationSettings = field(default_factory=AdaptationSettings)
    export: ExportSettings = field(default_factory=ExportSettings)
    generation: GenerationSettings = field(default_factory=GenerationSettings)
    vocoder: VocoderSettings = field(default_factory=VocoderSettings)
    evaluation: EvaluationSettings = field(default_factory=EvaluationSettings)
    stated: frozenset[str] = field(default=frozenset(), compare=False)
    neural: NeuralSettings = field(default_factory=NeuralSettings)  # After `stated`, whose position is promised.
    build: BuildSettings = field(default_factory=BuildSettings)
