"""The whole training sequence, from recordings and labels to a voice, resumable at every iteration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.formats.audio import audio_files
from ctxtts.formats.files import check_writable
from ctxtts.formats.label_sources import LabelSource
from ctxtts.formats.native_model import VERSION, write_model
from ctxtts.formats.parameter_folder import ParameterFolder
from ctxtts.formats.questions import read_questions
from ctxtts.model import Model
from ctxtts.parallel import Workers
from ctxtts.pipeline.checkpoints import Step, digest, exclusive, run_steps
from ctxtts.pipeline.clustering import Plan, check_plan, cluster, find_method, load_questions, planned
from ctxtts.pipeline.corpus import Corpus, check_fit
from ctxtts.pipeline.extraction import extract, survey
from ctxtts.pipeline.model_sources import VOICE_FILE
from ctxtts.pipeline.monophones import initial_monophones
from ctxtts.pipeline.selection import Tally, for_each, paired
from ctxtts.pipeline.training import reestimate, report_iteration
from ctxtts.settings import Config
from ctxtts.streams import DURATION, Stream


@dataclass(frozen=True)
class Sources:
    """What a voice is built from. `gv_questions` asks for a context-dependent GV."""

    wav: Path
    labels: Path
    questions: Path
    ids: Sequence[str] | None = None
    gv_questions: Path | None = None


def build(
    sources: Sources, out: Path, config: Config, workers: Workers, method: str | None = None
) -> tuple[Model, Tally]:
    """Write `out/voice.ctxtts`, with the features and each stage's model beside it.

    `method` takes its own choice of streams, and the config's methods the rest. Every input is checked before
    the long work starts.
    """
    if method:
        find_method(method)
    check_writable(out, folder=True)
    label_source = LabelSource(sources.labels)
    ids, tally = paired(sources.ids, [(sources.wav, audio_files(sources.wav)), (sources.labels, label_source.ids)])
    labels = for_each(ids, label_source.read)
    recordings = survey(sources.wav, ids, config.analysis)
    check_fit(labels, for_each(ids, recordings.frame_count), recordings.spec, config.model.states, config)
    contexts = Contexts(name for own in labels.values() for name in own.names)
    questions = load_questions(sources.questions, contexts)
    gv_questions = read_questions(sources.gv_questions) if sources.gv_questions else None
    streams = *recordings.spec.streams, Stream(DURATION, config.model.states)
    plan = {**planned(streams, config, None), **planned(streams, config, method)}
    check_plan(plan, questions, contexts, config)

    with exclusive(out):
        previous = ParameterFolder.open(out / "features")
        outdated = previous is not None and previous.spec != recordings.spec
        features = extract(recordings, out / "features", config.analysis, workers, overwrite=outdated)
        corpus = Corpus(features, labels, for_each(ids, features.frame_count), tally, contexts)
        data = [
            digest(name, features.utterances[name], own.names, own.times is None or own.times.tobytes())
            for name, own in labels.items()
        ]
        inputs = VERSION, features.spec, data, config.model, replace(config.training, iterations=0)
        first = "start", inputs, partial(initial_monophones, corpus, config, workers)
        unpaired, tally.skipped = tally.skipped, {}
        steps = _steps(corpus, questions, gv_questions, config, workers, plan)
        model = run_steps(out / "stages", first, steps, tally.skipped)
        tally.skipped = unpaired | tally.skipped
        write_model(out / VOICE_FILE, model)
    return model, tally


def _steps(
    corpus: Corpus,
    questions: QuestionSet,
    gv_questions: QuestionSet | None,
    config: Config,
    workers: Workers,
    plan: Plan,
) -> list[Step]:
    """Monophones, then rounds of clustering and re-estimation. Every pass renews the GV as well."""
    count = config.training.iterations

    def iterate(stage: str, iteration: int, model: Model) -> Model:
        model, log_likelihood = reestimate(model, corpus, config.training, workers)
        report_iteration(stage, iteration, count, log_likelihood)
        return model

    def iterations(stage: str) -> list[Step]:
        return [Step(stage, None, partial(iterate, stage, iteration + 1)) for iteration in range(count)]

    def clustered(own_config: Config, own_plan: Plan, model: Model) -> Model:
        return cluster(model, corpus, questions, own_config, workers, own_plan, gv_questions)

    steps = iterations("monophones")
    for number in range(1, config.clustering.rounds + 1):
        own_config, own_plan = (config, plan) if number == config.clustering.rounds else _early_round(config, plan)
        settings = [getattr(config, method, None) for method in dict.fromkeys(own_plan.values())]
        inputs = own_plan, settings, questions, gv_questions, replace(own_config.clustering, rounds=1, method={})
        steps += [
            Step(f"clustered{number}", inputs, partial(clustered, own_config, own_plan)),
            *iterations(f"tied{number}"),
        ]
    return steps


def _early_round(config: Config, plan: Plan) -> tuple[Config, Plan]:
    """Rounds before the last only sharpen the alignment, so they take plain MDL trees."""
    plain = replace(config.clustering, mdl_factor=dict.fromkeys(config.clustering.mdl_factor, 1.0))
    return replace(config, clustering=plain), dict.fromkeys(plan, "hard")
