"""The training loop: AdamW with a moving average of the weights, stopped by the average's held-out loss."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.optim.adamw import adamw

from ctxtts.errors import CtxttsError
from ctxtts.methods.neural.network import Network
from ctxtts.methods.neural.outputs import OutputLayout
from ctxtts.methods.neural.training.batches import Batch, Batches
from ctxtts.methods.neural.training.objective import Dropout, Objective
from ctxtts.methods.neural.training.progress import Arrays, Checkpoint, Progress
from ctxtts.settings import NeuralSettings

log = logging.getLogger(__name__)

_CHECKS = 20
_WARM_UP_FRACTION, _AVERAGED_FRACTION = 0.03, 0.05
_WEIGHT_DECAY = 0.1
_DECODER_DROPOUT = 0.5  # As a fraction of the encoder's, which sees a tenth as many rows.
_MASK_POOL = 1 << 21


def optimise(
    network: Network,
    layout: OutputLayout,
    batches: Batches,
    held_out: Batch,
    settings: NeuralSettings,
    checkpoint: Checkpoint | None,
) -> Progress:
    """Train from `network`, or from the checkpoint if that is valid, and return the final state.

    The held-out loss is measured, and the checkpoint is saved, 20 times within the budget of steps.
    """
    budget = min(settings.steps, settings.epochs * batches.per_epoch)
    progress = (checkpoint and checkpoint.load(network)) or Progress.at_start(network)
    if progress.step:
        log.info("neural: resuming after step %d of %d", progress.step, budget)
    device, interval = device_of(settings), -(-budget // _CHECKS)
    objective = Objective(network.architecture, layout, device)
    masks = _DropoutMasks(settings, torch.bfloat16 if objective.uses_bfloat16 else torch.float32, device)
    log.info("neural: at most %d steps on the %s", budget, "GPU" if device.type == "cuda" else "CPU")
    with _one_thread():
        while progress.step < budget and progress.step - progress.best_step < settings.patience * interval:
            steps = range(progress.step, min(progress.step + interval, budget))
            average = _run_steps(progress, steps, budget, objective, batches, masks, settings.learning_rate)
            loss = float(objective(average, held_out))
            if not math.isfinite(loss):
                raise CtxttsError("the network's training diverged. Lower learning_rate under [neural].")
            if loss < progress.best_loss:
                progress.best, progress.best_loss, progress.best_step = progress.average, loss, progress.step
            log.info("neural %d/%d: held-out loss %.4f", progress.step, budget, loss)
            if checkpoint:
                checkpoint.save(progress)
    return progress


def device_of(settings: NeuralSettings) -> torch.device:
    """Return the device to train on. Raises CtxttsError if the settings ask for a GPU and there is none."""
    has_gpu = settings.device != "cpu" and torch.cuda.is_available()
    if settings.device == "cuda" and not has_gpu:
        raise CtxttsError('torch finds no GPU. Under [neural], set device = "auto" to train on the CPU.')
    return torch.device("cuda" if has_gpu else "cpu")


class _DropoutMasks:
    """Dropout by random stretches of one long mask, because drawing each mask anew costs as much as a layer does."""

    def __init__(self, settings: NeuralSettings, dtype: torch.dtype, device: torch.device) -> None:
        self._seed, self._pools = settings.seed, {}
        draws = np.random.default_rng(settings.seed).random(_MASK_POOL, np.float32)
        for stack, rate in (("encoder", settings.dropout), ("decoder", _DECODER_DROPOUT * settings.dropout)):
            self._pools[stack] = torch.from_numpy((draws >= rate) / (1 - rate)).to(device, dtype)

    def at(self, step: int) -> Dropout:
        """Return the dropout of one update, which depends on the seed and the step alone."""
        random = np.random.default_rng([self._seed, step, 1])

        def dropout(stack: str, values: Tensor) -> Tensor:
            pool, size = self._pools[stack], values.numel()
            pool = pool.repeat(2 * size // len(pool) + 1) if 2 * size > len(pool) else pool
            start = int(random.integers(len(pool) - size))
            return values * pool[start : start + size].view_as(values)

        return dropout


def _run_steps(
    progress: Progress,
    steps: range,
    budget: int,
    objective: Objective,
    batches: Batches,
    masks: _DropoutMasks,
    peak_rate: float,
) -> dict[str, Tensor]:
    """Make these updates, record them in `progress`, and return the averaged weights.

    The learning rate rises to `peak_rate`, and then falls in a line to 0 at the end of the budget.
    """
    names = list(progress.weights)
    weights, first, second, average = (
        [torch.tensor(group[name], device=objective.device) for name in names]
        for group in (progress.weights, progress.first_moments, progress.second_moments, progress.average)
    )
    named = {name: array.requires_grad_() for name, array in zip(names, weights, strict=True)}
    counters = [torch.tensor(float(steps.start), device=objective.device) for _ in names]
    for step in steps:
        gradients = torch.autograd.grad(objective(named, batches[step], masks.at(step)), weights)
        rate = peak_rate * min((step + 1) / (_WARM_UP_FRACTION * budget), 1 - step / budget)
        with torch.no_grad():
            adamw(
                weights,
                [gradient.contiguous() for gradient in gradients],
                first,
                second,
                [],
                counters,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.98,
                lr=rate,
                weight_decay=_WEIGHT_DECAY,
                eps=1e-8,
                maximize=False,
            )
            for averaged, array in zip(average, weights, strict=True):
                averaged.lerp_(array, 1 / (1 + min(step / 4, _AVERAGED_FRACTION * budget)))

    def arrays(tensors: list[Tensor]) -> Arrays:
        return {name: tensor.detach().cpu().numpy() for name, tensor in zip(names, tensors, strict=True)}

    progress.weights, progress.average, progress.step = arrays(weights), arrays(average), steps.stop
    progress.first_moments, progress.second_moments = arrays(first), arrays(second)
    return dict(zip(names, average, strict=True))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Have torch use one thread for a while, since it rounds differently on more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
