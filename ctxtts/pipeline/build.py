"""The whole training sequence, from recordings and their labels or text to a voice, resumable at every iteration."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import corpus_under_excitation
from ctxtts.corpus.output_folders import parameter_output
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.intake.suspects import rank_suspects, warn_of_suspects
from ctxtts.registry import METHODS
from ctxtts.runtime.memory import check_memory
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, Stream
from ctxtts.training.baum_welch import iterate
from ctxtts.training.checkpoints import Step, digest, exclusive, run_steps
from ctxtts.training.clustering import Plan, check_plan, cluster, make_plan, trajectory_plan
from ctxtts.training.monophones import initial_monophones
from ctxtts.vocoders.specs import learner_of, learns_in_context
from ctxtts.voice.loading import SECONDS_FILE, VOICE_FILE
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import VERSION, write_model


def build(
    sources: Sources, out: Path, config: Config, workers: Workers, method: str | None = None, overwrite: bool = False
) -> tuple[Model, Tally]:
    """Write `out/voice.ctxtts`, with the features and each stage's model beside it.

    `method` takes its own choice of streams, and the config's methods the rest. Every input is checked before
    the long work starts.
    """
    if method:
        METHODS.find(method)
    check_writable(out, folder=True)
    ownership.claim([out / VOICE_FILE], ownership.MODEL, overwrite)
    ownership.claim_listed(out, [SECONDS_FILE], overwrite)
    if sources.labels and not sources.questions:
        raise CtxttsError("labels need their question file. Give it with --questions.")
    pending = PendingCorpus.read(sources, config, workers)
    recordings, tally = survey(sources.wav, list(pending.labels), config.analysis, sources.speakers), pending.tally
    pending.check_lengths(recordings, config)
    questions, contexts = pending.questions()
    assert questions
    gv_questions = read_questions(sources.gv_questions) if sources.gv_questions else None
    streams = *recordings.spec.streams, Stream(DURATION, config.model.states)
    plan = {**make_plan(streams, config, None), **make_plan(streams, config, method)}
    check_plan(plan, questions, contexts, config)
    check_memory(sum(len(set(own.names)) for own in pending.labels.values()), streams, config.model.states)

    with exclusive(out):
        if learns_in_context(config.analysis) and not ParameterFolder.open(encoded := _encoded_features(out, config)):
            parameter_output(encoded, recordings.spec, "natural", overwrite)  # Each round replaces all that is there.
        features = pending.features(recordings, out, config, workers, overwrite)
        corpus, generated = pending.corpus(features, contexts, out, config, workers)
        questions = generated if generated and not sources.questions else questions
        data = [_fingerprint(utterance, features) for utterance in corpus.utterances]
        inputs = VERSION, features.spec, data, config.model, replace(config.training, iterations=0)
        first = "start", inputs, partial(initial_monophones, corpus, config, workers)
        unpaired, tally.skipped = tally.skipped, {}
        steps = _steps(corpus, out, questions, gv_questions, config, workers, plan)
        model, seconds = run_steps(out / "stages", first, steps, tally.skipped)
        tally.skipped = unpaired | tally.skipped
        model = sources.labeller.remembered_by(model) if sources.labeller else model
        write_model(out / VOICE_FILE, model)
        ownership.write_listed(out / SECONDS_FILE, f"{seconds:.1f}\n")
    return model, tally


def _fingerprint(utterance: Utterance, features: ParameterFolder) -> str:
    """By content: a recording that was only touched or copied retrains nothing, and corrected features count."""
    made, labels = features.utterances[utterance.id], utterance.labels
    times = labels.times is None or labels.times.tobytes()
    return digest(
        utterance.id, utterance.speaker, features.checksum(utterance.id), made.get("excitation"), labels.names, times
    )


def _steps(
    corpus: Corpus,
    out: Path,
    questions: QuestionSet,
    gv_questions: QuestionSet | None,
    config: Config,
    workers: Workers,
    plan: Plan,
) -> list[Step]:
    """Monophones, then rounds of clustering and re-estimation. Every pass renews the GV as well."""
    encoded, learner = _encoded_features(out, config), learner_of(corpus.features.spec)

    def corpus_for(model: Model) -> Corpus:
        return corpus_under_excitation(model, corpus, encoded, config, workers)

    def iterated(stage: str, number: int, model: Model) -> Model:
        return iterate(stage, number, corpus_for(model), config.training, workers, model)

    def excited(model: Model) -> Model:
        assert learner
        return learner.learn_in_context(model, corpus, questions, encoded, config, workers)

    def iterations(stage: str) -> list[Step]:
        numbers = range(1, config.training.iterations + 1)
        return [Step(stage, None, partial(iterated, stage, own)) for own in numbers]

    def clustered(own_config: Config, own_plan: Plan, model: Model) -> Model:
        return cluster(model, corpus_for(model), questions, own_config, workers, own_plan, gv_questions)

    def checked(monophones: Model) -> Model:
        warn_of_suspects(rank_suspects(monophones, corpus, workers))
        return monophones

    frame_level = trajectory_plan(plan)
    plan = {**plan, **dict.fromkeys(frame_level, "hard")}  # Trajectory models come last, on the final alignment.
    steps = [*iterations("monophones"), Step("monophones", "checked", checked)]
    for number in range(1, config.clustering.rounds + 1):
        own_config, own_plan = (config, plan) if number == config.clustering.rounds else _early_round(config, plan)
        settings = [getattr(config, method, None) for method in dict.fromkeys(own_plan.values())]
        inputs = own_plan, settings, questions, gv_questions, replace(own_config.clustering, rounds=1, method={})
        if learns_in_context(config.analysis):
            steps.append(Step(f"excitation{number}", (questions, config.clustering.folds), excited))
        steps += [
            Step(f"clustered{number}", inputs, partial(clustered, own_config, own_plan)),
            *iterations(f"tied{number}"),
        ]
    if frame_level:
        trainers = (METHODS.find(method).trajectory for method in frame_level.values())
        settings = [trainer.inputs(corpus.contexts, config) for trainer in trainers if trainer]
        steps.append(Step("trajectories", (frame_level, questions, settings), partial(clustered, config, frame_level)))
    return steps


def _encoded_features(out: Path, config: Config) -> Path:
    """Return the folder for features under a context-dependent excitation, which each round rewrites."""
    return out / f"features-{config.analysis.vocoder}"


def _early_round(config: Config, plan: Plan) -> tuple[Config, Plan]:
    """Rounds before the last only sharpen the alignment, so they take plain MDL trees, shared if the last are."""
    plain = replace(config.clustering, mdl_factor=dict.fromkeys(config.clustering.mdl_factor, 1.0))
    return replace(config, clustering=plain), {name: own if own == "shared" else "hard" for name, own in plan.items()}
