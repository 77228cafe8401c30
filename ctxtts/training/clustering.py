"""Context clustering: an E-step with untied states, and new predictors, such as trees, from its statistics."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import refuse_other_excitation
from ctxtts.errors import CtxttsError, FileError, excerpt, suggestion
from ctxtts.formats.htk.questions import read_questions
from ctxtts.methods.base import Predictor, StreamStatistics, Task
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.methods.shared.method import speakers_of_leaves, with_speakers
from ctxtts.methods.validation import Curve
from ctxtts.registry import METHODS
from ctxtts.runtime.allocator import return_freed_memory
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import LOW_PASS, Stream
from ctxtts.training.baum_welch import floors_of, reestimate, with_floors, with_gv
from ctxtts.training.calibration import calibrate
from ctxtts.training.e_step import PassStatistics, accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_MIN_USEFUL_FRACTION = 0.03
_NAMES_SHOWN = 4
_AMBIGUITY_SAMPLE = 300
_MAX_EXAMPLES = 50_000
_MANY_CONTEXTS = 20_000

Plan = Mapping[str, str]
"""The method for each stream that is to be clustered."""


def load_questions(path: Path, contexts: Contexts) -> QuestionSet:
    """Read a question file, and warn of the questions that match none or all of these contexts.

    Raises FileError if hardly any question tells the contexts apart.
    """
    questions = read_questions(path)
    asked = questions.for_trees(contexts.names)
    matches = contexts.yes_counts(asked)
    useful = int(((matches > 0) & (matches < len(contexts))).sum())
    if len(contexts) > 1 and useful < max(1, _MIN_USEFUL_FRACTION * len(asked)):
        raise FileError(
            path,
            f"only {useful} of its {len(asked)} questions tell any labels apart. Use questions written for this "
            f"language and label format, in which a label reads {excerpt(contexts.names[1])}.",
        )
    unmatched = [question.name for question, count in zip(asked, matches, strict=True) if count == 0]
    unmatched += [numeric.name for numeric in questions.numeric if not numeric.as_questions(contexts.names)]
    log.info("%s: %d of %d questions tell labels apart", path, useful, len(asked))
    if unmatched:
        log.warning("%s: %d questions match no label: %s", path, len(unmatched), _short_list(unmatched))
    if constant := [
        question.name for question, count in zip(asked, matches, strict=True) if count == len(contexts) > 1
    ]:
        log.warning("%s: %d questions match every label: %s", path, len(constant), _short_list(constant))
    sample = contexts.names[:: len(contexts) // _AMBIGUITY_SAMPLE + 1]
    if ambiguous := [numeric.name for numeric in questions.numeric if numeric.is_ambiguous(sample)]:
        message = "%s: these numeric patterns fit several places in a label; longer ones would be surer: %s"
        log.warning(message, path, ", ".join(ambiguous))
    return questions


def _short_list(names: Sequence[str]) -> str:
    """Return the first few names for a message, or all of them under --verbose."""
    shown = len(names) if log.isEnabledFor(logging.DEBUG) else _NAMES_SHOWN
    return ", ".join(names[:shown]) + (", ... (--verbose lists them all)" if len(names) > shown else "")


def make_plan(streams: Sequence[Stream], config: Config, method: str | None, names: Sequence[str] = ()) -> Plan:
    """Return the method for each stream that is to be clustered.

    `method` applies to the streams in `names`, or else to its default streams. With no `method`, each stream takes the
    one in the config.
    """
    known = [stream.name for stream in streams if stream.name != LOW_PASS]
    names = names or (METHODS.find(method).default_streams if method else ())
    chosen = [name for name in known if not names] or [*(name for name in known if name in names), *names]
    plan = {name: method or config.clustering.method.get(name, "hard") for name in chosen}
    check_streams(plan, streams)
    return plan


def check_streams(plan: Plan, streams: Sequence[Stream]) -> None:
    """Raise CtxttsError unless the plan names only streams that exist, each with a method that can take it."""
    known = [stream.name for stream in streams if stream.name != LOW_PASS]
    for name, method in plan.items():
        if name not in known:
            advice = "Did you mean 'lf0'?" if name.lower() == "f0" else suggestion(name, known)
            raise CtxttsError(f"the model has no stream {excerpt(name)}. {advice}")
        if (allowed := METHODS.find(method).only_streams) and name not in allowed:
            raise CtxttsError(
                f"{method} models {', '.join(allowed)} alone, not {name}. Give that stream another method."
            )


def trajectory_plan(plan: Plan) -> dict[str, str]:
    """Return the part of a plan whose methods train trajectory models."""
    return {name: method for name, method in plan.items() if METHODS.find(method).trajectory}


def check_plan(plan: Plan, questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    """Let each method of the plan refuse questions, contexts or settings that it cannot use, before the long work."""
    for name in dict.fromkeys(plan.values()):
        method = METHODS.find(name)
        if config.clustering.shared and not method.can_share:
            raise CtxttsError(
                f"the method {name} cannot be combined with shared clustering. Pass --no-shared, or cluster with "
                f"--shared first and with --method {name} afterwards."
            )
        if method.check:
            method.check(questions, contexts, config)


def context_statistics(
    model: Model, corpus: Corpus, names: Collection[str], config: Config, workers: Workers
) -> tuple[Model, PassStatistics, list[StreamStatistics]]:
    """Run one E-step in which the streams in `names` are untied.

    Returns the model with variance floors for every stream, the statistics of the whole pass, and those of the named
    streams by state and sample.
    """
    chosen = [stream for stream in model.streams if stream.name in names]
    tables, (samples, _) = model.tables(corpus.contexts), corpus.samples
    tied = tied_pooling({name: table for name, table in tables.items() if name not in names})
    pooling = {name: (rows[samples.contexts], size) for name, (rows, size) in tied.items()}
    untied = {states: np.arange(states * len(samples)).reshape(states, -1).T for states in map(model.states_of, chosen)}
    for stream in chosen:
        rows = untied[model.states_of(stream)]
        pooling[stream.name] = rows, rows.size
    e_step = embedded_e_step(model, tables, config.training)
    pass_statistics = accumulate_statistics(model, corpus, e_step, pooling, config.training, workers, by_sample=True)
    log.info(
        "statistics of %d contexts: log-likelihood per frame %.5f", len(corpus.contexts), pass_statistics.log_likelihood
    )

    model = with_floors(model, pass_statistics.statistics, config.training)
    stream_data = []
    for stream in chosen:
        statistics = pass_statistics.statistics[stream.name].by_state(model.states_of(stream))
        stream_data.append(StreamStatistics(stream, statistics, floors_of(model, stream, config.training), stream.msd))
    return model, pass_statistics, stream_data


def _realign_by_speaker(model: Model, corpus: Corpus, task: Task, streams: Sequence[StreamStatistics]) -> None:
    """Overwrite the statistics with those under each speaker's own model, as in section 3.1 of Yamagishi et al. (2003).

    That is `model`, re-estimated on the speaker alone. A sample that it cannot align keeps the statistics it had.
    """
    config = replace(task.config, training=replace(task.config.training, max_skipped_fraction=1.0))
    names = [data.stream.name for data in streams]
    for number, speaker in enumerate(corpus.speakers):
        log.info("aligning %s by a model of their own", speaker)
        ids = [utterance.id for utterance in corpus.utterances if utterance.speaker == speaker]
        if not set(ids).difference(corpus.tally.skipped):
            continue
        part, own = corpus.part(ids, corpus.contexts), model
        part.tally.skipped = {name: corpus.tally.skipped[name] for name in ids if name in corpus.tally.skipped}
        for _ in range(config.clustering.speaker_passes):
            own, _ = reestimate(own, part, config.training, task.workers)
        rows = np.flatnonzero(task.samples.speakers == number)
        for data, found in zip(streams, context_statistics(own, part, names, config, task.workers)[2], strict=True):
            is_aligned = found.statistics.occupancy.any(axis=0)
            for state in data.states:
                data.statistics.of_state(state).put(rows[is_aligned], found.statistics.take(state).values[is_aligned])


def cluster(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    config: Config,
    workers: Workers,
    plan: Plan | None = None,
    gv_questions: QuestionSet | None = None,
    curves: list[Curve] | None = None,
    checkpoint_stem: Path | str | None = None,
) -> Model:
    """Cluster the contexts of the corpus, and return the model with new predictors for the streams in `plan`.

    `model` aligns the corpus, and may be monophones or a clustered model. `plan` maps stream names to methods, as in
    {"lf0": "soft"}; other streams are kept. By default it is `config.clustering.method`. `gv_questions` makes the
    global variance depend on context. If `curves` is a list, the cross-validated learning curves are appended to it.
    With `checkpoint_stem`, a method that trains for long keeps its progress beside that path, and resumes from it.
    """
    stem = Path(checkpoint_stem) if checkpoint_stem else None
    model = fit_predictors(model, corpus, questions, config, workers, plan, gv_questions, curves, stem)
    return calibrate(model, corpus, config.training)


def fit_predictors(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    config: Config,
    workers: Workers,
    plan: Plan | None = None,
    gv_questions: QuestionSet | None = None,
    curves: list[Curve] | None = None,
    checkpoint_stem: Path | None = None,
) -> Model:
    """Do all of `cluster` but the calibration, which a voice in the middle of its training does not need."""
    refuse_other_excitation(model, corpus.features, corpus.ids)
    plan = plan or make_plan(model.streams, config, None)
    check_streams(plan, model.streams)
    check_plan(plan, questions, corpus.contexts, config)
    pauses = model.pauses if corpus.silences_are_cut else ()
    task = Task(corpus.contexts, corpus.samples[0], questions, config, workers, curves, pauses, checkpoint_stem)
    if curves is not None and not task.folds:
        raise CtxttsError(f"learning curves need at least {2 * config.clustering.folds} utterances: two for each fold.")
    # Under a trajectory model, a predictor that answers any context is kept, to align and to voice.
    trajectory_methods = trajectory_plan(plan)
    replaced = [name for name in plan if name not in trajectory_methods or isinstance(model.predictors[name], Lookup)]
    model = model.without_trajectories(plan)
    if replaced or gv_questions or not model.gv:
        model = _cluster_streams(model, corpus, task, {name: plan[name] for name in replaced}, gv_questions)
    for method in dict.fromkeys(trajectory_methods.values()):
        trainer = METHODS.find(method).trajectory
        assert trainer
        trajectory_model = trainer.fit(
            model, corpus, task, [name for name in trajectory_methods if trajectory_methods[name] == method]
        )
        model = replace(model, trajectory_models=model.trajectory_models | {method: trajectory_model})
    distils = model.trajectory_models or not all(map(HardTrees.can_hold, model.predictors.values()))
    kept = corpus.utterances[:: len(corpus.contexts) // _MAX_EXAMPLES + 1] if distils else []
    examples = tuple(name for utterance in kept for name in utterance.labels.names)
    return replace(model, examples=examples, example_lengths=tuple(len(utterance.contexts) for utterance in kept))


def fit_streams(task: Task, plan: Plan, stream_data: Sequence[StreamStatistics]) -> dict[str, Predictor]:
    """Return a predictor for each stream, fitted to its statistics by its method in the plan."""
    predictors: dict[str, Predictor] = {}
    stream_data = with_speakers(task, stream_data) if task.config.clustering.shared else stream_data
    for method in dict.fromkeys(plan.values()):
        streams = [data for data in stream_data if plan[data.stream.name] == method]
        predictors.update(
            zip((data.stream.name for data in streams), METHODS.find(method).fit(task, streams), strict=True)
        )
    return predictors


def _cluster_streams(model: Model, corpus: Corpus, task: Task, plan: Plan, gv_questions: QuestionSet | None) -> Model:
    """Run an E-step, and return the model with a new predictor for each stream in `plan` and a new GV."""
    model, pass_statistics, stream_data = context_statistics(model, corpus, plan, task.config, task.workers)
    shared = [data for data in stream_data if plan[data.stream.name] == "shared" or task.config.clustering.shared]
    if shared and len(corpus.speakers) > 1 and task.config.clustering.speaker_passes:
        _realign_by_speaker(model, corpus, task, shared)
    model = with_gv(model, pass_statistics, gv_questions)
    if len(corpus.contexts) > _MANY_CONTEXTS:  # The peak of memory comes now.
        del pass_statistics
        corpus.contexts.forget()
        return_freed_memory()
    predictors = model.predictors | fit_streams(task, plan, stream_data)
    phones = tuple(sorted({*model.phones, *corpus.contexts.phones}))
    model = replace(model, predictors=predictors, phones=phones)
    counts = {}
    if len(corpus.speakers) > 1:
        counts = speakers_of_leaves({name: predictors[name] for name in plan}, corpus.contexts, task.samples)
        model = replace(model, speakers={name: {} for name in corpus.speakers} | model.speakers)
    kept = {name: leaf_counts for name, leaf_counts in model.leaf_speakers.items() if name not in plan}
    model = replace(model, leaf_speakers=kept | counts)
    log.info("clustered: %s", model.summary)
    return model
