"""Training of a voice's network on the voice's Viterbi alignment of a corpus."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.corpus.corpus import Corpus
from ctxtts.errors import CtxttsError
from ctxtts.methods.base import Task
from ctxtts.methods.neural.acoustic_model import AcousticModel
from ctxtts.methods.neural.inputs import LabelEncoder
from ctxtts.methods.neural.network import Architecture, Network
from ctxtts.methods.neural.sharpening import Sharpening
from ctxtts.methods.neural.training.batches import Batches
from ctxtts.methods.neural.training.examples import Example, fingerprint, hold_out, read_examples
from ctxtts.methods.neural.training.optimiser import optimise
from ctxtts.methods.neural.training.progress import Checkpoint
from ctxtts.methods.neural.training.warm_start import read_source, transferred
from ctxtts.runtime.version import program_fingerprint
from ctxtts.streams import DURATION
from ctxtts.training.alignment import viterbi_paths
from ctxtts.training.checkpoints import digest
from ctxtts.vocoders.specs import excitation_streams
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def fit_network(model: Model, corpus: Corpus, task: Task, names: Sequence[str]) -> AcousticModel:
    """Align the corpus with the model, and train a network of the named streams on that alignment."""
    settings, step = task.config.neural, model.spec.frame_seconds
    # The network always learns durations too, but gives them only if asked to, or if it would give nothing else.
    names = [name for name in names if name != DURATION or settings.durations] or names
    paths = viterbi_paths(model, corpus, task.config.training, task.workers)
    examples, layout = read_examples(corpus, paths, [stream for stream in model.spec.streams if stream.name in names])
    training, held_out = hold_out(examples)
    encoder = LabelEncoder.of(task.asked, corpus.contexts)
    if source := read_source(settings):
        unrelated = excitation_streams(model.spec)  # They are coordinates under the other speaker's excitation.
        encoder, network = transferred(source, encoder, corpus.contexts, layout, model.states, unrelated, settings.seed)
    elif encoder.questions:
        sizes = settings.width, settings.encoder_blocks, settings.decoder_blocks
        network = Network.initial(
            Architecture(len(encoder.questions), model.states, layout.size, *sizes), settings.seed
        )
    else:
        raise CtxttsError("no question tells the labels apart, so a network can learn nothing. Check --questions.")
    if not (bias := network.weights["durations.bias"]).any():
        bias[:] = np.log(np.concatenate([example.durations for example in training]).mean(axis=0))

    answers, checkpoint = encoder.answers(corpus.contexts), None
    if task.checkpoint_stem:
        data = fingerprint(examples, answers, encoder.scale, *network.weights.values())
        path = task.checkpoint_stem.with_name(f"{task.checkpoint_stem.name}.neural-checkpoint")
        checkpoint = Checkpoint(path, digest(program_fingerprint(), settings, data))
    batches, held_out_batches = (Batches(part, encoder, answers, step, settings.seed) for part in (training, held_out))
    progress = optimise(network, layout, batches, held_out_batches.whole(), settings, checkpoint)

    # Rounded as the model file rounds them, so that the voice is the same before and after it is saved.
    weights = {name: array.astype(np.float16).astype(np.float32) for name, array in progress.best.items()}
    streams = tuple(stream.name for stream in model.streams if stream.name in names)
    unsharpened = Sharpening(np.ones_like(layout.mean))
    trained = AcousticModel(
        streams, encoder, replace(network, weights=weights), layout, unsharpened, progress.best_step
    )
    with threadpool_limits(1):  # BLAS rounds differently on more threads.
        trained = replace(trained, sharpening=Sharpening.of(_variance_ratios(trained, held_out, answers, step)))
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
    log.info("neural: %s", trained.summary)
    return trained


def _variance_ratios(
    trained: AcousticModel, examples: Sequence[Example], answers: np.ndarray, frame_seconds: float
) -> np.ndarray:
    """Return how many times more each value [values] varies in the examples' voiced frames than the network has it."""
    natural, generated = np.full((2, len(trained.layout.mean)), 1e-6)
    for example in (example for example in examples if example.voiced.any()):
        outputs = trained.outputs(answers[example.contexts], example.durations, frame_seconds)[example.voiced, :-1]
        natural += len(outputs) * example.values[example.voiced].var(axis=0)
        generated += len(outputs) * outputs.var(axis=0)
    return natural / generated
