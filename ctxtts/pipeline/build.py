"""The whole training sequence, from recordings and their labels or text to a voice, resumable at every iteration."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import corpus_under_excitation
from ctxtts.corpus.output_folders import prepare_parameter_folder
from ctxtts.corpus.recordings import RecordingSet, survey
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.frontend.asking import noting_questions
from ctxtts.intake.long_recordings import with_long_recordings_cut
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.intake.verdict import give_verdict, with_checks, without_checks
from ctxtts.pipeline.excitation import with_speakers_excitation
from ctxtts.pipeline.quality import with_quality
from ctxtts.registry import METHODS
from ctxtts.runtime.ahead import compiling_ahead
from ctxtts.runtime.memory import check_room, clustering_need
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, Stream
from ctxtts.training.baum_welch import run_iteration, run_iterations
from ctxtts.training.calibration import calibrate
from ctxtts.training.checkpoints import Step, digest, lock_folder, run_steps
from ctxtts.training.clustering import Plan, check_plan, fit_predictors, make_plan, trajectory_plan
from ctxtts.training.monophones import initial_monophones, monophone_sample
from ctxtts.vocoders.specs import check_can_analyse, feature_spec, learner_of, learns_in_context
from ctxtts.voice.loading import SECONDS_FILE, VOICE_FILE
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import VERSION, write_model


def build(
    sources: Sources, out: Path, config: Config, workers: Workers, method: str | None = None, overwrite: bool = False
) -> tuple[Model, Tally]:
    """Train a voice from recordings, write it to `out/voice.ctxtts`, and return it with the tally of utterances.

    The stages are extraction, monophones, and rounds of clustering and re-estimation. The features and each stage's
    model are kept in `out`, and a second call resumes after the last iteration that is still valid.

    `method` names the method for its default streams; the other streams take those of `config.clustering.method`.
    Files that ctxtts did not write are replaced only with `overwrite`. Every input is checked before the long work
    starts, and a bad one raises CtxttsError. Chapters and paragraphs are first cut into sentences by their text. The
    log ends with a verdict, and if alignment failed the voice is written but CtxttsError is raised.
    """
    if method:
        METHODS.find(method)
    check_can_analyse(config.analysis)
    check_writable(out, folder=True)
    ownership.claim([out / VOICE_FILE], ownership.MODEL, overwrite)
    ownership.claim_listed(out, [SECONDS_FILE], overwrite)
    if sources.labels and not sources.questions:
        raise CtxttsError("labels need their question file. Give it with --questions.")
    sources = with_long_recordings_cut(sources, out, config, workers, overwrite)
    pending = PendingCorpus.read(sources, config, workers)
    recordings = survey(sources.wav, list(pending.labels), config.analysis, sources.speakers)
    config = with_quality(
        config, sum(found.samples / found.sample_rate for found in recordings.recordings.values()) / 60
    )
    recordings, tally = (
        replace(recordings, spec=feature_spec(config.analysis, recordings.spec.sample_rate)),
        pending.tally,
    )
    pending.check_lengths(recordings, config)
    questions, contexts = pending.questions()
    assert questions
    gv_questions = read_questions(sources.gv_questions) if sources.gv_questions else None
    streams = *recordings.spec.streams, Stream(DURATION, config.model.states)
    plan = {**make_plan(streams, config, None), **make_plan(streams, config, method)}
    check_plan(plan, questions, contexts, config)
    phones = sum(len(set(lab.names)) for lab in pending.labels.values())
    need = clustering_need(phones, streams, config.model.states, workers.jobs)
    check_room(need, out / "features", _unwritten_bytes(recordings, out / "features"))

    with lock_folder(out), compiling_ahead(workers):
        if learns_in_context(config.analysis) and not ParameterFolder.open(encoded := _encoded_folder(out, config)):
            # Each round replaces all that is there.
            prepare_parameter_folder(encoded, recordings.spec, "natural", overwrite)
        features = pending.features(recordings, out, config, workers, overwrite)
        corpus, generated_questions = pending.corpus(features, contexts, out, config, workers)
        questions = generated_questions if generated_questions and not sources.questions else questions
        fingerprints = [_fingerprint(utterance, features) for utterance in corpus.utterances]
        inputs = VERSION, features.spec, fingerprints, config.model, replace(config.training, iterations=0)
        sample = monophone_sample(corpus)
        first = "start", inputs, partial(initial_monophones, sample, config, workers)
        unpaired, tally.skipped = tally.skipped, {}
        steps = _training_steps(corpus, sample, out, questions, gv_questions, config, workers, plan)
        trained, seconds = run_steps(out / "stages", first, steps, tally.skipped)
        used = [name for name in corpus.ids if name not in tally.skipped]
        model = with_speakers_excitation(without_checks(trained), recordings, features, used, config, workers)
        model = calibrate(model, corpus, config.training)
        tally.skipped = unpaired | tally.skipped
        model = noting_questions(sources.labeller.store_in(model), corpus.contexts.names) if sources.labeller else model
        write_model(out / VOICE_FILE, model)
        ownership.write_listed(out / SECONDS_FILE, f"{seconds:.1f}\n")
    give_verdict(trained, corpus, sources.labeller if sources.text else None)
    return model, tally


def _unwritten_bytes(recordings: RecordingSet, features: Path) -> int:
    """Return the size of the features of the recordings that have none in that folder yet."""
    spec = recordings.spec
    written = set(ParameterFolder(features, spec).ids) if (features / spec.streams[0].name).is_dir() else set()
    frames = sum(recordings.frame_count(name) for name in recordings.recordings if name not in written)
    return 4 * frames * sum(stream.size for stream in spec.streams)


def _fingerprint(utterance: Utterance, features: ParameterFolder) -> str:
    """Return a hash of an utterance's content. Corrected features change it; touching or copying a file does not."""
    entry, labels = features.utterances[utterance.id], utterance.labels
    times = labels.times is None or labels.times.tobytes()
    return digest(
        utterance.id, utterance.speaker, features.checksum(utterance.id), entry.get("excitation"), labels.names, times
    )


def _training_steps(
    corpus: Corpus,
    sample: Corpus,
    out: Path,
    questions: QuestionSet,
    gv_questions: QuestionSet | None,
    config: Config,
    workers: Workers,
    plan: Plan,
) -> list[Step]:
    """Return the steps after initialisation: monophones on `sample`, then rounds of clustering and re-estimation.

    Every iteration re-estimates the GV as well.
    """
    encoded, learner = _encoded_folder(out, config), learner_of(corpus.features.spec)

    def corpus_for(model: Model, stage: str = "") -> Corpus:
        return corpus_under_excitation(model, sample if stage == "monophones" else corpus, encoded, config, workers)

    def reestimate_step(stage: str, number: int, model: Model) -> Model:
        return run_iteration(stage, number, corpus_for(model, stage), config.training, workers, model)

    def excitation_step(model: Model) -> Model:
        assert learner
        return learner.learn_in_context(model, corpus, questions, encoded, config, workers)

    def converging_step(stage: str, model: Model) -> Model:
        return run_iterations(stage, corpus_for(model, stage), config.training, workers, model)

    def iterations(stage: str) -> list[Step]:
        if config.training.min_gain:  # When to stop depends on the pass before, which a checkpoint does not hold.
            return [Step(stage, config.training.iterations, partial(converging_step, stage))]
        numbers = range(1, config.training.iterations + 1)
        return [Step(stage, None, partial(reestimate_step, stage, number)) for number in numbers]

    def cluster_step(round_config: Config, round_plan: Plan, model: Model) -> Model:
        data, stem = corpus_for(model), out / "stages" / "unfinished"
        return fit_predictors(model, data, questions, round_config, workers, round_plan, gv_questions, None, stem)

    trajectory_methods = trajectory_plan(plan)
    plan = {**plan, **dict.fromkeys(trajectory_methods, "hard")}  # Trajectory models come last, on the final alignment.
    steps = [
        *iterations("monophones"),
        Step("monophones", "checked", partial(with_checks, corpus=corpus, workers=workers)),
    ]
    for number in range(1, config.clustering.rounds + 1):
        round_config, round_plan = (config, plan) if number == config.clustering.rounds else _early_round(config, plan)
        settings = [getattr(config, method, None) for method in dict.fromkeys(round_plan.values())]
        inputs = round_plan, settings, questions, gv_questions, replace(round_config.clustering, rounds=1, method={})
        if learns_in_context(config.analysis):
            sizing = questions, config.clustering.folds, config.clustering.prototype_shrinkage
            steps.append(Step(f"excitation{number}", sizing, excitation_step))
        steps += [
            Step(f"clustered{number}", inputs, partial(cluster_step, round_config, round_plan)),
            *iterations(f"tied{number}"),
        ]
    if trajectory_methods:
        trainers = (METHODS.find(method).trajectory for method in trajectory_methods.values())
        settings = [trainer.inputs(corpus.contexts, config) for trainer in trainers if trainer]
        fit_trajectories = partial(cluster_step, config, trajectory_methods)
        steps.append(Step("trajectories", (trajectory_methods, questions, settings), fit_trajectories))
    return steps


def _encoded_folder(out: Path, config: Config) -> Path:
    """Return the folder for features under a context-dependent excitation, which each round rewrites."""
    return out / f"features-{config.analysis.vocoder}"


def _early_round(config: Config, plan: Plan) -> tuple[Config, Plan]:
    """Return the config and plan of a round before the last, which only sharpens the alignment.

    It grows plain MDL trees, which are shared trees where those of the last round are.
    """
    plain = replace(config.clustering, mdl_factor=dict.fromkeys(config.clustering.mdl_factor, 1.0))
    early_plan = {name: method if method == "shared" else "hard" for name, method in plan.items()}
    return replace(config, clustering=plain), early_plan
