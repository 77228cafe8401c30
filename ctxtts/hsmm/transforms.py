"""Affine transforms of a stream, block diagonal over its windows.

A transform is [windows, size, size + 1]: each window's matrix, with the bias as its last column.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.streams import PRESENT_ABOVE, Stream


def identity(stream: Stream) -> np.ndarray:
    """Return the transform that leaves `stream` unchanged."""
    return np.tile(np.eye(stream.size, stream.size + 1), (len(stream.windows), 1, 1))


def shift(stream: Stream, by: np.ndarray | float) -> np.ndarray:
    """Return the transform that adds `by` to the static features and leaves the deltas unchanged."""
    transform = identity(stream)
    transform[0, :, -1] = by
    return transform


def inverse(transform: np.ndarray) -> np.ndarray:
    """Return the transform that undoes `transform`."""
    matrices = np.linalg.inv(transform[..., :-1])
    return np.concatenate([matrices, -matrices @ transform[..., -1:]], axis=-1)


def compose(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the transform that applies `first` and then `second`."""
    result: np.ndarray = second[..., :-1] @ first
    result[..., -1] += second[..., -1]
    return result


def apply_transform(transform: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return A x + b for each row x of `values` [rows, width]."""
    blocks = values.reshape(len(values), *transform.shape[:2]).swapaxes(0, 1)
    transformed = blocks @ transform[..., :-1].swapaxes(1, 2) + transform[:, None, :, -1]
    return transformed.swapaxes(0, 1).reshape(values.shape)


def transform_gaussians(transform: np.ndarray, gaussians: Gaussians) -> Gaussians:
    """Return the Gaussians of the transformed features, keeping only the diagonal of each covariance."""
    squared = np.square(transform)
    squared[..., -1] = 0
    return Gaussians(
        apply_transform(transform, gaussians.mean), apply_transform(squared, gaussians.variance), gaussians.msd_weight
    )


def columns_of(frames: np.ndarray, streams: Sequence[Stream]) -> dict[str, np.ndarray]:
    """Return a view of each stream's columns of `frames` [T, width], by stream name."""
    edges = np.cumsum([0, *(stream.width for stream in streams)])
    return {stream.name: frames[:, edges[place] : edges[place + 1]] for place, stream in enumerate(streams)}


def transform_frames(frames: np.ndarray, streams: Sequence[Stream], transforms: Mapping[str, np.ndarray]) -> float:
    """Transform `frames` [T, width] in place, leaving absent (unvoiced) values absent.

    Returns the log Jacobian determinant summed over the frames, which is to be added to their log-likelihood.
    """
    columns, jacobian = columns_of(frames, streams), 0.0
    for name, transform in transforms.items():
        values, size = columns[name], transform.shape[1]
        present = values > PRESENT_ABOVE
        np.copyto(values, apply_transform(transform.astype(np.float32), values), where=present)
        jacobian += float(present[:, ::size].sum(axis=0) @ np.linalg.slogdet(transform[..., :-1])[1])
    return jacobian
