"""Writes a model set as an MMF, laid out as HTS does.

Each pdf, state and matrix is encoded once. A model is then a row of byte strings, picked by array indexing.
"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import quote_name
from ctxtts.formats.htk.mmf.encoding import Encoding
from ctxtts.formats.htk.mmf.model_set import ModelSet
from ctxtts.formats.htk.mmf.pdf_encoding import encode_pdfs
from ctxtts.formats.htk.mmf.symbols import MAX_SHORT
from ctxtts.formats.htk.mmf.symbols import Symbol as S
from ctxtts.formats.io.files import atomic_output

_MODELS_PER_WRITE = 256


def write_mmf(path: Path, models: ModelSet, binary: bool, byte_order: str = "<") -> None:
    """Write a model set atomically as an MMF. Text keeps seven significant digits, as in HTS; binary is exact.

    Whatever has no macro name is written out wherever it is used. Unused macros are dropped, except ~v.
    Raises FileError if the set could not be read back.
    """
    _check_model_set(path, models)
    encoding = Encoding(binary, byte_order)
    macros = [_encode_options(encoding, models)]
    for name, variance in models.variance_macros.items():
        macros += [
            _macro_header(encoding, "v", name),
            *encoding.records(encoding.vector(S.VARIANCE, variance[None])),
        ]
    pieces = _encode_models(encoding, models, macros) if models.names else np.empty((0, 0), object)
    with atomic_output(path) as file:
        file.write(b"".join(macros))
        for start in range(0, len(pieces), _MODELS_PER_WRITE):
            file.write(b"".join(pieces[start : start + _MODELS_PER_WRITE].ravel().tolist()))


def _check_model_set(path: Path, models: ModelSet) -> None:
    """Raise FileError if the set could not be read back: a value is not finite, a frame too wide or a name repeated."""
    arrays = {
        "a mean": [pool.mean for pool in models.pools],
        "a variance": [*(pool.variance for pool in models.pools), *models.variance_macros.values()],
        "an inverse covariance": [pool.precision for pool in models.pools if pool.precision is not None],
        "a weight": [models.state_weights, *(pool.weight for pool in models.pools)],
        "a transition probability": [models.transitions],
    }
    limit = np.finfo(np.float32).max
    for what, group in arrays.items():
        if not all(array.size == 0 or -limit <= array.min() <= array.max() <= limit for array in group):
            raise FileError(path, f"not written, as {what} is NaN or infinite. Check the training features.")
    if sum(models.widths) > MAX_SHORT:
        raise FileError(path, f"not written, as an MMF holds {MAX_SHORT} values a frame at most. Use fewer.")
    groups: dict[str, Iterable[str]] = {
        "h": models.names,
        "s": models.state_macros.values(),
        "p": [name for pool in models.pools for name in pool.macros.values()],
        "t": models.transition_macros.values(),
    }
    for letter, names in groups.items():
        for name, count in Counter(names).items():
            if count > 1 or not name:
                cause = f"not written, as the ~{letter} name {excerpt(name, 200)} is repeated or empty."
                raise FileError(path, f"{cause} Give each macro a name of its own.")


def _macro_header(encoding: Encoding, letter: str, name: str) -> bytes:
    return f"~{letter} {quote_name(name)}".encode() + encoding.newline


def _encode_options(encoding: Encoding, models: ModelSet) -> bytes:
    if not models.widths:
        return b""
    streams = len(models.widths)
    covariances = "FULLC" if any(pool.precision is not None for pool in models.pools) else "DIAGC"
    pieces = [
        b"~o\n",
        encoding.line(S.STREAMINFO, streams, *models.widths),
        encoding.line(S.MSDINFO, streams, *map(int, models.msd)) if any(models.msd) else b"",
        encoding.keyword(S.VECSIZE, sum(models.widths)),
        encoding.keyword(S.NULLD),
        f"<{models.kind}><{covariances}>".encode() + encoding.newline,
    ]
    return b"".join(pieces)


def _object_array(pieces: list[bytes]) -> np.ndarray:
    return np.array(pieces, object)


def _distinct_indices(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct indices in order, and the position of each of `indices` among them."""
    present = np.bincount(indices.ravel()) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[indices]


def _tie_as_macros(
    encoding: Encoding,
    letter: str,
    names: dict[int, str],
    used: np.ndarray,
    pieces: np.ndarray,
    macros: list[bytes],
    lead: bytes = b"",
) -> None:
    """Tie the named rows of `pieces` [len(used), count]: define them in `macros`, and leave references in place."""
    for row in np.flatnonzero(np.isin(used, list(names))).tolist():
        header = _macro_header(encoding, letter, names[int(used[row])])
        macros += [header, lead, *pieces[row]]
        pieces[row] = b""
        pieces[row, 0] = header


def _encode_models(encoding: Encoding, models: ModelSet, macros: list[bytes]) -> np.ndarray:
    """Return the ~h definitions as bytes [models, pieces], and add the macros that they refer to to `macros`."""
    count, emitting = models.model_states.shape
    used, places = _distinct_indices(models.model_transitions)
    sizes = models.emitting_counts[used] + 2
    matrices, openings = np.empty((len(used), 1), object), np.empty((len(used), 1), object)
    for size in set(sizes.tolist()):
        fields: list[bytes | np.ndarray] = [encoding.line(S.TRANSP, size)]
        for row in models.transitions[used[sizes == size], :size, :size].swapaxes(0, 1):
            fields += [row, encoding.newline]
        matrices[sizes == size, 0] = _object_array(encoding.records(fields))
        openings[sizes == size] = _object_array([encoding.line(S.BEGINHMM) + encoding.line(S.NUMSTATES, size)])
    _tie_as_macros(encoding, "t", models.transition_macros, used, matrices, macros)

    exists = np.arange(emitting) < sizes[places, None] - 2
    used_states, state_places = _distinct_indices(np.where(exists, models.model_states, models.model_states[:, :1]))
    states = _encode_states(encoding, models, used_states, macros)
    columns: list[bytes | np.ndarray] = [
        _object_array([_macro_header(encoding, "h", name) for name in models.names])[:, None],
        openings[places],
    ]
    for position in range(emitting):
        state = _side_by_side([encoding.line(S.STATE, position + 2), states[state_places[:, position]]], count)
        state[~exists[:, position]] = b""
        columns.append(state)
    return _side_by_side([*columns, matrices[places], encoding.line(S.ENDHMM)], count)


def _side_by_side(columns: list[bytes | np.ndarray], rows: int) -> np.ndarray:
    """Stack arrays [rows, some] and bytes that are the same in every row into bytes [rows, pieces]."""
    return np.hstack(
        [np.tile(_object_array([column]), (rows, 1)) if isinstance(column, bytes) else column for column in columns]
    )


def _encode_states(encoding: Encoding, models: ModelSet, used: np.ndarray, macros: list[bytes]) -> np.ndarray:
    """Return the `used` states as bytes [len(used), pieces], and add their ~w, ~p and ~s macros to `macros`."""
    columns: list[bytes | np.ndarray] = [_encode_stream_weights(encoding, models, used, macros)[:, None]]
    for stream, pool in enumerate(models.pools):
        rows, places = _distinct_indices(models.state_rows[used, stream])
        chosen = pool.mixtures if len(rows) == len(pool.mean) else pool.mixtures.take(rows)
        pieces = encode_pdfs(encoding, chosen, models.msd[stream])[:, None]
        keyword = encoding.line(S.STREAM, stream + 1)
        _tie_as_macros(encoding, "p", pool.macros, rows, pieces, macros, keyword)
        columns += [keyword if len(models.pools) > 1 else b"", pieces[places]]
    states = _side_by_side(columns, len(used))
    _tie_as_macros(encoding, "s", models.state_macros, used, states, macros)
    return states


def _encode_stream_weights(encoding: Encoding, models: ModelSet, used: np.ndarray, macros: list[bytes]) -> np.ndarray:
    """Return each state's stream weights as bytes [len(used)]: a ~w reference, the values, or nothing if all are 1."""
    weights = models.state_weights[used].astype(np.float32)
    pieces = np.full(len(used), b"", object)
    # Weights that are all 1 get no ~w: HTS would save that macro empty, and then fail to load its own file.
    unnamed = (weights != 1).any(axis=1)
    for name, values in models.weight_macros.items():
        users = unnamed & (weights == np.asarray(values, np.float32)).all(axis=1)
        if users.any():
            header = _macro_header(encoding, "w", name)
            macros += [header, *encoding.records(encoding.vector(S.SWEIGHTS, weights[users][:1]))]
            pieces[users] = _object_array([header])
            unnamed &= ~users
    pieces[unnamed] = _object_array(encoding.records(encoding.vector(S.SWEIGHTS, weights[unnamed])))
    return pieces
