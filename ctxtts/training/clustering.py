"""Clustering: statistics for every context under the present model, and new predictors from them."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import refuse_other_weights
from ctxtts.errors import CtxttsError, FileError, excerpt, suggestion
from ctxtts.formats.htk.questions import read_questions
from ctxtts.methods.base import Evidence, Method, Task
from ctxtts.methods.fujisaki.timing_rules import scheme_for
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.methods.registry import METHODS
from ctxtts.methods.shared.method import speakers_of_leaves
from ctxtts.methods.soft import method as soft
from ctxtts.methods.validation import Curve
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import LOW_PASS, Stream
from ctxtts.training.baum_welch import floors_of, with_floors, with_gv
from ctxtts.training.e_step import Pass, as_tied, embedded, run_pass
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

FUJISAKI = "fujisaki"
_FEWEST_USEFUL_SHARE = 0.03
_NAMES_SHOWN = 4
_AMBIGUITY_SAMPLE = 300
_MOST_EXAMPLES = 50_000

Plan = Mapping[str, str]
"""The method for each stream that is to be clustered."""


def _check_fujisaki(questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    scheme_for(contexts, config.fujisaki.rules)
    if config.fujisaki.residual == "soft":
        soft.check(questions, contexts, config)


def find_method(name: str) -> Method:
    """Fujisaki intonation lies over a stream, whose own predictor is made by the hard method."""
    known = METHODS | {FUJISAKI: Method(hard.fit, ("lf0",), _check_fujisaki)}
    if name not in known:
        raise CtxttsError(f"there is no method {excerpt(name)}. {suggestion(name, known)}")
    return known[name]


def load_questions(path: Path, contexts: Contexts) -> QuestionSet:
    """Read a question file, report the questions that are idle on these contexts, and refuse a useless file."""
    questions = read_questions(path)
    asked = questions.for_trees(contexts.names)
    matches = contexts.yes_counts(asked)
    useful = int(((matches > 0) & (matches < len(contexts))).sum())
    if len(contexts) > 1 and useful < max(1, _FEWEST_USEFUL_SHARE * len(asked)):
        raise FileError(
            path,
            f"only {useful} of its {len(asked)} questions tell any labels apart. Use questions written for this "
            f"language and label format, in which a label reads {excerpt(contexts.names[1])}.",
        )
    idle = [question.name for question, count in zip(asked, matches, strict=True) if count == 0]
    idle += [numeric.name for numeric in questions.numeric if not numeric.as_questions(contexts.names)]
    log.info("%s: %d of %d questions tell labels apart", path, useful, len(asked))
    if idle:
        log.warning("%s: %d questions match no label: %s", path, len(idle), _some(idle))
    if constant := [
        question.name for question, count in zip(asked, matches, strict=True) if count == len(contexts) > 1
    ]:
        log.warning("%s: %d questions match every label: %s", path, len(constant), _some(constant))
    sample = contexts.names[:: len(contexts) // _AMBIGUITY_SAMPLE + 1]
    if ambiguous := [numeric.name for numeric in questions.numeric if numeric.is_ambiguous(sample)]:
        message = "%s: these numeric patterns fit several places in a label; longer ones would be surer: %s"
        log.warning(message, path, ", ".join(ambiguous))
    return questions


def _some(names: Sequence[str]) -> str:
    shown = len(names) if log.isEnabledFor(logging.DEBUG) else _NAMES_SHOWN
    return ", ".join(names[:shown]) + (", ... (--verbose lists them all)" if len(names) > shown else "")


def planned(streams: Sequence[Stream], config: Config, method: str | None, names: Sequence[str] = ()) -> Plan:
    """`method` for the streams named, or else for its own choice of them. With no method, the config's for each."""
    known = [stream.name for stream in streams if stream.name != LOW_PASS]
    names = names or (find_method(method).default_streams if method else ())
    for name in names:
        if name not in known:
            raise CtxttsError(f"the model has no stream {excerpt(name)}. {suggestion(name, known)}")
    chosen = [name for name in known if name in names or not names]
    plan = {name: method or config.clustering.method.get(name, "hard") for name in chosen}
    if others := [name for name, own in plan.items() if own == FUJISAKI and name != "lf0"]:
        raise CtxttsError(f"fujisaki models lf0 alone, not {others[0]}. Give that stream another method.")
    return plan


def check_plan(plan: Plan, questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    for method in map(find_method, dict.fromkeys(plan.values())):
        if method.check:
            method.check(questions, contexts, config)


def gathered(
    model: Model, corpus: Corpus, names: Collection[str], config: Config, workers: Workers
) -> tuple[Model, Pass, list[Evidence]]:
    """One E-step: the model with floors for every stream, the pass, and the evidence of the streams named."""
    chosen = [stream for stream in model.streams if stream.name in names]
    tables, (samples, _) = model.tables(corpus.contexts), corpus.samples
    pooling = {name: (rows[samples.contexts], size) for name, (rows, size) in as_tied(tables).items()}
    for stream in chosen:
        size = model.states_of(stream) * len(samples)
        pooling[stream.name] = np.arange(size).reshape(-1, len(samples)).T, size
    expect = embedded(model, tables, config.training)
    found = run_pass(model, corpus, expect, pooling, config.training, workers, by_sample=True)
    log.info("statistics of %d contexts: log-likelihood per frame %.5f", len(corpus.contexts), found.log_likelihood)

    model = with_floors(model, found.statistics, config.training)
    evidence = []
    for stream in chosen:
        statistics = found.statistics[stream.name].by_state(model.states_of(stream))
        evidence.append(Evidence(stream, statistics, floors_of(model, stream, config.training), stream.msd))
    return model, found, evidence


def cluster(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    config: Config,
    workers: Workers,
    plan: Plan | None = None,
    gv_questions: QuestionSet | None = None,
    curves: list[Curve] | None = None,
) -> Model:
    """Replace the predictors of the streams in `plan` (default: the config's), and keep the rest.

    If `curves` is a list, the learning curves are added to it.
    """
    refuse_other_weights(model, corpus.features, corpus.ids)
    plan = plan or planned(model.streams, config, None)
    check_plan(plan, questions, corpus.contexts, config)
    task = Task(corpus.contexts, corpus.samples[0], questions, config, workers, curves)
    if curves is not None and not task.folds:
        raise CtxttsError(f"learning curves need at least {2 * config.clustering.folds} utterances: two for each fold.")
    # Under Fujisaki intonation, a predictor of lf0 that answers any context is kept, to align and to voice.
    intoned = plan.get("lf0") == FUJISAKI
    if intoned and not isinstance(model.predictors["lf0"], Lookup):
        plan = {name: method for name, method in plan.items() if name != "lf0"}
    if plan:
        model = _with_predictors(model, corpus, task, plan, gv_questions)
    if intoned:
        from ctxtts.methods.fujisaki.method import with_intonation  # SciPy is slow to import.

        model = with_intonation(model, corpus, questions, config, workers, curves)
    distils = model.intonation or not all(map(HardTrees.can_hold, model.predictors.values()))
    kept = corpus.utterances[:: len(corpus.contexts) // _MOST_EXAMPLES + 1] if distils else []
    examples = tuple(name for utterance in kept for name in utterance.labels.names)
    return replace(model, examples=examples, example_lengths=tuple(len(own.contexts) for own in kept))


def _with_predictors(model: Model, corpus: Corpus, task: Task, plan: Plan, gv_questions: QuestionSet | None) -> Model:
    model, found, evidence = gathered(model, corpus, plan, task.config, task.workers)
    predictors = dict(model.predictors)
    for method in dict.fromkeys(plan.values()):
        streams = [own for own in evidence if plan[own.stream.name] == method]
        predictors.update(
            zip((own.stream.name for own in streams), find_method(method).fit(task, streams), strict=True)
        )
    phones = tuple(sorted({*model.phones, *corpus.contexts.phones}))
    intonation = None if "lf0" in plan else model.intonation
    model = with_gv(replace(model, predictors=predictors, phones=phones, intonation=intonation), found, gv_questions)
    counts = {}
    if len(corpus.speakers) > 1:
        counts = speakers_of_leaves({name: predictors[name] for name in plan}, corpus.contexts, task.samples)
        model = replace(model, speakers={name: {} for name in corpus.speakers} | model.speakers)
    kept = {name: own for name, own in model.leaf_speakers.items() if name not in plan}
    model = replace(model, leaf_speakers=kept | counts)
    log.info("clustered: %s", model.summary)
    return model
