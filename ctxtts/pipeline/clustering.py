"""Clustering: statistics for every context under the present model, and new predictors from them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.errors import CtxttsError, FileError, excerpt, suggestion
from ctxtts.formats.questions import read_questions
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.base import Evidence, Method, Task
from ctxtts.methods.registry import METHODS
from ctxtts.model import Model
from ctxtts.parallel import Workers
from ctxtts.pipeline.corpus import Corpus
from ctxtts.pipeline.expectation import as_tied, embedded, run_pass
from ctxtts.pipeline.training import floors_of, with_floors, with_gv
from ctxtts.settings import Config
from ctxtts.streams import LOW_PASS, Stream

log = logging.getLogger(__name__)

_FEWEST_USEFUL_SHARE = 0.03
_NAMES_SHOWN = 4
_AMBIGUITY_SAMPLE = 300


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise CtxttsError(f"there is no method {excerpt(name)}. {suggestion(name, METHODS)}")
    return METHODS[name]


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
        shown = len(idle) if log.isEnabledFor(logging.DEBUG) else _NAMES_SHOWN
        more = ", ... (--verbose lists them all)" if len(idle) > shown else ""
        log.warning("%s: %d questions match no label: %s%s", path, len(idle), ", ".join(idle[:shown]), more)
    sample = contexts.names[:: len(contexts) // _AMBIGUITY_SAMPLE + 1]
    if ambiguous := [numeric.name for numeric in questions.numeric if numeric.is_ambiguous(sample)]:
        message = "%s: these numeric patterns fit several places in a label; longer ones would be surer: %s"
        log.warning(message, path, ", ".join(ambiguous))
    return questions


def _chosen_streams(model: Model, names: Sequence[str]) -> list[Stream]:
    known = {stream.name: stream for stream in model.streams if stream.name != LOW_PASS}
    for name in names:
        if name not in known:
            raise CtxttsError(f"the model has no stream {excerpt(name)}. {suggestion(name, known)}")
    return [stream for name, stream in known.items() if name in names or not names]


def cluster(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    config: Config,
    workers: Workers,
    method: str = "hard",
    streams: Sequence[str] = (),
    gv_questions: QuestionSet | None = None,
) -> Model:
    """Replace the predictors of `streams` (default: the method's own choice), and keep the rest."""
    fitter = find_method(method)
    chosen = _chosen_streams(model, streams or fitter.default_streams)
    tables, count = model.tables(corpus.contexts), len(corpus.contexts)
    pooling = dict(as_tied(tables))
    for stream in chosen:
        size = model.states_of(stream) * count
        pooling[stream.name] = np.arange(size).reshape(-1, count).T, size
    found = run_pass(model, corpus, embedded(model, tables, config.training), pooling, config.training, workers)
    log.info("statistics of %d contexts: log-likelihood per frame %.5f", count, found.log_likelihood)

    model = with_floors(model, found.statistics, config.training)
    evidence = []
    for stream in chosen:
        values = found.statistics[stream.name].values.reshape(model.states_of(stream), count, -1)
        evidence.append(Evidence(stream, Statistics(values, stream.parts), floors_of(model, stream, config.training)))
    fitted = fitter.fit(Task(evidence, corpus.contexts, questions, config, workers))
    phones = tuple(sorted({*model.phones, *corpus.contexts.phones}))
    model = with_gv(replace(model, predictors=model.predictors | fitted, phones=phones), found, gv_questions)
    log.info("clustered: %s", model.summary)
    return model
