"""Encodes the output pdfs of one stream of an MMF, for all rows at once."""

import numpy as np

from ctxtts.formats.htk.mmf.encoding import Encoding
from ctxtts.formats.htk.mmf.mixtures import Mixtures
from ctxtts.formats.htk.mmf.symbols import Symbol as S

_LOG_ZERO = np.float32(-1e10)
_UNVOICED_PLACE = 1


def encode_pdfs(encoding: Encoding, pdfs: Mixtures, msd: bool) -> np.ndarray:
    """Return each pdf as bytes [rows]. Like HTS, this keeps every component, even at weight 0."""
    pieces = np.full(len(pdfs.counts), b"", object)
    for count in np.unique(pdfs.counts).tolist():
        rows = np.flatnonzero(pdfs.counts == count)
        group = pdfs if len(rows) == len(pieces) else pdfs.take(rows)
        weights = np.clip(group.weight[:, :count], 0, 1)
        components = [(weights[:, [m]], m) for m in range(count)]
        if msd:
            components.insert(_UNVOICED_PLACE, (np.maximum(1 - weights.sum(axis=1, keepdims=True), 0), -1))
        encoded = []
        for number, (weight, component) in enumerate(components, 1):
            head: list[bytes | np.ndarray] = []
            if len(components) > 1:
                head += [encoding.line(S.NUMMIXES, len(components))] if number == 1 else []
                head += [encoding.keyword(S.MIXTURE, number), weight, encoding.newline]
            if component < 0:
                encoded.append(_encode_unvoiced(encoding, head, group))
            else:
                encoded.append(_encode_gaussians(encoding, head, group, component))
        pieces[rows] = np.array(
            encoded[0] if len(encoded) == 1 else [*map(b"".join, zip(*encoded, strict=True))], object
        )
    return pieces


def _encode_unvoiced(encoding: Encoding, head: list[bytes | np.ndarray], pdfs: Mixtures) -> list[bytes]:
    """Return each row's `head` fields, followed by a Gaussian of no dimensions."""
    sizes = encoding.line(S.MEAN, 0) + encoding.line(S.VARIANCE if pdfs.precision is None else S.INVCOVAR, 0)
    gconst = np.zeros((len(pdfs.counts), 1), np.float32)
    return encoding.records([*head, sizes, encoding.keyword(S.GCONST), gconst, encoding.newline])


def _encode_gaussians(
    encoding: Encoding, head: list[bytes | np.ndarray], pdfs: Mixtures, component: int
) -> list[bytes]:
    """Return each row's `head` fields, followed by the mean, covariance and GCONST of one of its Gaussians."""
    fields, width = [*head, *encoding.vector(S.MEAN, pdfs.mean[:, component])], pdfs.mean.shape[2]
    if pdfs.precision is None:
        fields += encoding.vector(S.VARIANCE, pdfs.variance[:, component])
        gconst = _diagonal_gconst(pdfs.variance[:, component])
    else:
        precision = pdfs.precision[:, component]
        fields.append(encoding.line(S.INVCOVAR, width))
        for row in range(width):
            fields += [precision[:, row, row:], encoding.newline]
        gconst = width * np.log(2 * np.pi) - np.linalg.slogdet(precision.astype(np.float64))[1]
    records = encoding.records([*fields, encoding.keyword(S.GCONST), gconst[:, None], encoding.newline])
    # HTS takes a GCONST of exactly log zero, the result of one variance at or below 0, to be unset.
    unset = np.flatnonzero(gconst == _LOG_ZERO)
    shorter = encoding.records([field if isinstance(field, bytes) else field[unset] for field in fields])
    for row, record in zip(unset.tolist(), shorter, strict=True):
        records[row] = record
    return records


def _diagonal_gconst(variance: np.ndarray) -> np.ndarray:
    """Return the GCONSTs, float32 [rows]: width * log(2 pi) + sum of log variances, rounded at each step as in HTS."""
    total = np.full(len(variance), variance.shape[1] * np.log(2 * np.pi), np.float32)
    for start in range(0, len(variance), 1024):
        block = variance[start : start + 1024].T
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(block, dtype=np.float64, order="C").astype(np.float32)
        for column in np.fmax(logs, _LOG_ZERO):
            total[start : start + 1024] += column
    return total
