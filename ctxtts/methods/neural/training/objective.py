"""The network in torch, with dropout, and the loss that training lowers. `network.py` is the same network in NumPy."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ctxtts.methods.neural.network import NORM_EPSILON, Architecture
from ctxtts.methods.neural.outputs import OutputLayout
from ctxtts.methods.neural.training.batches import Batch

Dropout = Callable[[str, Tensor], Tensor]
"""A function that drops some of the values in the named stack."""

_STREAM_WEIGHTS, _OTHER_WEIGHT = {"mgc": 1.0, "lf0": 0.15}, 0.2
_DELTA_WEIGHT, _VOICING_WEIGHT, _DURATION_WEIGHT = 1.0, 0.15, 0.1
_UNVOICED_WEIGHT = 0.2


def forward(
    architecture: Architecture,
    weights: Mapping[str, Tensor],
    labels: Tensor,
    states: Tensor,
    timing: Tensor,
    dropout: Dropout | None = None,
) -> tuple[Tensor, Tensor]:
    """Return the log durations [phones, states] and the outputs [steps, outputs], both as float32."""

    def layer(name: str, values: Tensor) -> Tensor:
        return functional.linear(values, weights[name], weights[f"{name}.bias"])

    def normalised(values: Tensor) -> Tensor:
        return functional.layer_norm(values, values.shape[1:], eps=NORM_EPSILON)

    def stack(title: str, values: Tensor) -> Tensor:
        values = dropout(title, values) if dropout else values
        for name, dilation in architecture.blocks(title):
            centre = normalised(values)
            taps = torch.cat([centre.roll(dilation, 0), centre, centre.roll(-dilation, 0)], dim=1)
            hidden = layer(f"{name}.taps", taps).relu_()
            values = values + layer(f"{name}.projection", dropout(title, hidden) if dropout else hidden)
        return normalised(values)

    encoding = stack("encoder", layer("labels", labels))
    by_state = layer("states", encoding).reshape(-1, architecture.width)
    decoded = stack("decoder", by_state.index_select(0, states) + layer("timing", timing))
    return layer("durations", encoding).float(), layer("output", decoded).float()


class Objective:
    """The loss: absolute errors of the values and their deltas, cross-entropy of voicing, and deviance of durations."""

    def __init__(self, architecture: Architecture, layout: OutputLayout, device: torch.device) -> None:
        self.architecture, self.device = architecture, device
        self.uses_bfloat16 = _has_bfloat16(device)
        weights, is_msd = np.zeros((2, len(layout.mean)), np.float32)
        for stream in layout.streams:
            # Between counting every dimension alike, and counting each by its share of the stream's distortion.
            shares = np.sqrt(layout.deviation[columns := layout.columns[stream.name]])
            weights[columns] = _STREAM_WEIGHTS.get(stream.name, _OTHER_WEIGHT) * shares / shares.sum()
            is_msd[columns] = stream.msd
        self._weights, self._is_msd = torch.from_numpy(weights).to(device), torch.from_numpy(is_msd).to(device)

    def __call__(self, weights: Mapping[str, Tensor], batch: Batch, dropout: Dropout | None = None) -> Tensor:
        """Return the loss of a batch."""
        labels, durations, counted, states, timing, values, voiced = (
            torch.from_numpy(array).to(self.device) for array in batch
        )
        with torch.autocast(self.device.type, torch.bfloat16, self.uses_bfloat16):
            log_durations, outputs = forward(self.architecture, weights, labels, states, timing, dropout)
        errors = outputs[:, :-1] - values
        sizes = errors.abs() + _DELTA_WEIGHT * (errors - errors.roll(1, 0)).abs()
        frame_weights = 1 - (1 - _UNVOICED_WEIGHT) * (1 - voiced[:, None]) * self._is_msd
        voicing = functional.binary_cross_entropy_with_logits(outputs[:, -1], voiced)
        # The gamma deviance is least at the mean duration, whereas an error in logs would hurry the speech.
        log_ratios = durations.log() - log_durations
        deviance = (log_ratios.exp() - log_ratios - 1).mean(dim=1) @ counted / counted.sum()
        loss = (sizes * frame_weights).mean(dim=0) @ self._weights
        return loss + _VOICING_WEIGHT * voicing + _DURATION_WEIGHT * deviance


def _has_bfloat16(device: torch.device) -> bool:
    """Return whether the hardware multiplies bfloat16. Where it is emulated, it is far slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
