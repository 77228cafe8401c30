"""Giving an adapted voice the excitation of its new speaker."""

import logging
from dataclasses import replace
from pathlib import Path

from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import corpus_under_excitation, excitation_of
from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.specs import excitation_streams, learner_of
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def with_speaker_excitation(model: Model, corpus: Corpus) -> Model:
    """Return the model with the corpus's excitation. Streams encoded under the old one restart from zero means."""
    if not (learner_of(model.spec) and (excitation := excitation_of(corpus.features, corpus.ids))):
        return model
    for name in excitation_streams(model.spec):
        stream, trees = model.spec.stream(name), HardTrees.like(model.predictors[name])
        frames = transforms.columns_of(corpus.frames.read(corpus.batches[0]), model.spec.observed)[name]
        variance, old = Statistics.of_frames(frames, stream.parts).total().moments()[1] + 1e-10, trees.gaussians
        trees = replace(trees, gaussians=Gaussians(0 * old.mean, 0 * old.mean + variance, old.msd_weight))
        floors = model.variance_floors | {name: 0.01 * variance[0]}
        model = replace(model, predictors=model.predictors | {name: trees}, variance_floors=floors)
    return replace(model, excitation=excitation)


def corpus_in_contexts_of(
    old: Excitation | None, model: Model, corpus: Corpus, out: Path, config: Config, workers: Workers
) -> Corpus | None:
    """Return the corpus encoded in `out`, under the new speaker's excitation for each context that `old` tells apart.

    `model` aligns the corpus, and has the speaker's one excitation. Returns None if there is nothing to carry over.
    """
    new, learner = model.excitation, learner_of(model.spec)
    if not (learner and old and old.depends_on_context and new and not new.depends_on_context):
        return None
    if not (excitation := learner.adapt_in_context(old, model, corpus, config, workers)):
        log.warning("the new voice gets one excitation for all contexts. `excite` would make it context-dependent.")
        return None
    log.info("excitation: %s", excitation.summary)
    return corpus_under_excitation(replace(model, excitation=excitation), corpus, out, config, workers)
