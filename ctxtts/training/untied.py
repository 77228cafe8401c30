"""Untied full-context models with their occupancies: the form in which HTS hands statistics to its clustering."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import refuse_other_excitation
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.statistics import Occupancies, read_occupancies
from ctxtts.hsmm.gaussians import Floors, Statistics, estimate
from ctxtts.methods import global_variance
from ctxtts.methods.base import Samples, StreamStatistics, Task
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.methods.validation import Curve
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.training.baum_welch import floors_of, report_iteration, with_floors
from ctxtts.training.clustering import Plan, check_plan, fit_streams, trajectory_plan
from ctxtts.training.e_step import PassStatistics, Pooling, accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def _e_step(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers, pooling: Pooling | None = None
) -> tuple[PassStatistics, Occupancies]:
    """Run an E-step, and return its statistics and the occupancies of the corpus's contexts."""
    tables = model.tables(corpus.contexts)
    e_step, pooling = embedded_e_step(model, tables, settings), pooling or tied_pooling(tables)
    statistics = accumulate_statistics(model, corpus, e_step, pooling, settings, workers)
    used = [utterance.contexts for utterance in corpus.utterances if utterance.id not in corpus.tally.skipped]
    counts = np.bincount(np.concatenate(used), minlength=len(corpus.contexts))
    return statistics, Occupancies(corpus.contexts.names, counts, statistics.occupancy)


def measure_for_hts(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers
) -> tuple[Model, Occupancies]:
    """Return the model with a GV for every stream, as HMGenS needs, and the occupancies of the corpus under it."""
    statistics, seen = _e_step(model, corpus, settings, workers)
    gv = dict(model.gv)
    for stream in (stream for stream in model.spec.observed if stream.name not in gv):
        if fitted := global_variance.fit(statistics.speech[stream.name], stream.size, statistics.first_contexts):
            gv[stream.name] = fitted
    return replace(model, gv=gv), seen


def untie(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers, names: Sequence[str] = ()
) -> tuple[Model, Occupancies]:
    """Return a model of its own for each context of the corpus and of `names`, and the corpus's occupancies.

    The models are estimated once, with no floors, so that they and the occupancies are the sufficient statistics.
    """
    refuse_other_excitation(model, corpus.features, corpus.ids)
    contexts = Contexts([*corpus.contexts.names, *names])
    tables = model.tables(contexts)
    rows = {name: np.arange(table.rows.size).reshape(table.rows.shape) for name, table in tables.items()}
    pooling = {name: (own[: len(corpus.contexts)], own.size) for name, own in rows.items()}
    statistics, seen = _e_step(model, corpus, settings, workers, pooling)
    report_iteration("untied", 1, 1, statistics.log_likelihood)
    predictors = dict(model.predictors)
    for name, own in statistics.statistics.items():
        earlier = tables[name].gaussians.take(tables[name].rows.ravel())
        predictors[name] = Lookup(tuple(contexts.names), rows[name], estimate(own, Floors(np.zeros(1)), earlier))
    model = with_floors(model.without_trajectories(), statistics.statistics, settings)
    return replace(model, predictors=predictors, examples=(), example_lengths=(), calibration=None), seen


def within_floors(model: Model, settings: TrainingSettings) -> Model:
    """Return the model with its floors applied to untied models that were estimated without, and so cannot align."""
    predictors = dict(model.predictors)
    for stream in model.streams:
        lookup, floors = predictors[stream.name], floors_of(model, stream, settings)
        if isinstance(lookup, Lookup) and (lookup.gaussians.variance < 0.01 * floors.variance).any():
            pdfs = lookup.gaussians
            weights = np.clip(pdfs.msd_weight, floors.msd_weight, 1 - floors.msd_weight)
            pdfs = replace(pdfs, variance=np.maximum(pdfs.variance, floors.variance), msd_weight=weights)
            predictors[stream.name] = replace(lookup, gaussians=pdfs)
    return replace(model, predictors=predictors)


def read_statistics(path: Path, model: Model) -> Occupancies:
    """Return the occupancies of the models that a statistics file counts as seen, grouped by sentence.

    Raises FileError if the file is not of this model.
    """
    found = read_occupancies(path)
    if found.occupancy.shape[1] != model.states:
        cause = f"has occupancies of {found.occupancy.shape[1]} states, but the models have {model.states}"
        raise FileError(path, f"{cause}. Give the statistics of the acoustic models, from HERest -s.")
    lookups = [predictor for predictor in model.predictors.values() if isinstance(predictor, Lookup)]
    known = set(model.model_names or (lookups[0].names if lookups else ()))
    if odd := sorted(known.symmetric_difference(found.names)):
        cause = f"does not belong with the models: only one of them has {excerpt(odd[0])}, and {len(odd) - 1} more"
        raise FileError(path, f"{cause}. Give the file that was written with them.")
    rows = sorted(
        np.flatnonzero(found.counts).tolist(), key=lambda row: (_sentence(found.names[row]), found.names[row])
    )
    if not rows:
        raise FileError(path, "counts no model as seen. Give the file that was written with the models.")
    return Occupancies([found.names[row] for row in rows], found.counts[rows], found.occupancy[rows])


def _sentence(context: str) -> str:
    """Return a label's last section, which describes its sentence and is all that a statistics file tells of that."""
    return context.rpartition("/")[2]


def cluster_statistics(
    model: Model,
    seen: Occupancies,
    questions: QuestionSet,
    config: Config,
    workers: Workers,
    plan: Plan,
    curves: list[Curve] | None = None,
) -> Model:
    """Cluster the untied streams in `plan` from the models and their occupancies alone, as HHEd does.

    Raises CtxttsError if a stream is tied, or its method needs frames.
    """
    if methods := list(trajectory_plan(plan).values()):
        raise CtxttsError(f"{methods[0]} learns from frames. Give it --features and --labels in place of --stats.")
    contexts = Contexts(seen.names)
    check_plan(plan, questions, contexts, config)
    sentences = np.unique(list(map(_sentence, contexts.names)), return_inverse=True)[1]
    if sentences.max() + 1 == len(contexts):  # These labels say nothing of their sentence.
        config = replace(config, soft=replace(config.soft, offsets=False), hmem=replace(config.hmem, offsets=False))
    task = Task(contexts, Samples(np.arange(len(contexts)), sentences), questions, config, workers, curves)
    if curves is not None and not task.folds:
        raise CtxttsError(f"learning curves need at least {2 * config.clustering.folds} utterances: two for each fold.")
    stream_data = []
    for stream in (stream for stream in model.streams if stream.name in plan):
        table = model.predictors[stream.name].table(contexts)
        if len(np.unique(table.rows)) < table.rows.size:
            raise CtxttsError(
                f"the states of {stream.name} are tied, so --stats cannot cluster them. Leave it out with --streams, "
                "make untied models with `train --untie`, or give --features and --labels."
            )
        occupancy = seen.counts.astype(np.float64) if stream.name == DURATION else seen.occupancy.T.ravel()
        statistics = Statistics.of_gaussians(table.gaussians.take(table.rows.T.ravel()), occupancy)
        model = with_floors(model, {stream.name: statistics}, config.training)
        floors = floors_of(model, stream, config.training)
        stream_data.append(StreamStatistics(stream, statistics.by_state(model.states_of(stream)), floors, stream.msd))
    model = replace(
        model.without_trajectories(plan), predictors=model.predictors | fit_streams(task, plan, stream_data)
    )
    log.info("clustered: %s", model.summary)
    distils = not all(map(HardTrees.can_hold, model.predictors.values()))
    return model if model.trajectory_models or not distils else replace(model, examples=tuple(contexts.names))
