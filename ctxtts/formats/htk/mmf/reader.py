"""Assembles the tokens of MMFs into a model set, one whole level of the hierarchy at a time."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.mmf.components import SUM_TOLERANCE, find_components, read_mixtures
from ctxtts.formats.htk.mmf.model_set import ModelSet, StreamPool
from ctxtts.formats.htk.mmf.scanner import DAMAGED
from ctxtts.formats.htk.mmf.symbols import Symbol as S
from ctxtts.formats.htk.mmf.symbols import spelling
from ctxtts.formats.htk.mmf.tokens import Tokens

_KIND = re.compile(
    "(WAVEFORM|LPC|LPREFC|LPCEPSTRA|LPDELCEP|IREFC|MFCC|FBANK|MELSPEC|USER|DISCRETE|PLP|ANON)(_[ENDACZK0VT])*"
)
_MAX_STREAMS = 255
_MOST_PADDING = 1 << 28  # zeros in the transition matrices of shorter models


class _Options(NamedTuple):
    widths: tuple[int, ...]
    msd: tuple[bool, ...]
    kind: str


def read_mmf(paths: Sequence[Path], byte_order: str | None = None, mixed_sizes: bool = False) -> ModelSet:
    """Read MMFs as one model set, like repeated -H. `byte_order` is "<", ">", or None to detect it in each file.

    Rows, states, matrices and models keep the order of the files. Vectors tied through ~u, ~v and ~m are
    copied to each user. An MSD stream that leaves out its voiced component gets mean 0 and variance 1.
    Models may differ in their numbers of states only with `mixed_sizes`.
    Raises FileError for a malformed file, or an unsupported feature such as tied mixtures.
    """
    if not paths:
        raise CtxttsError("No model file was given. Name at least one.")
    tokens = Tokens(paths, byte_order)
    options = _read_options(tokens)
    streams = len(options.widths)

    # Everything is known by its first token, and belongs to the last state or model that starts before it.
    slots = tokens.find(S.STATE)
    inline = slots[~tokens.among(slots + 1, S.STATE_MACRO)]
    named_states = tokens.openings(S.STATE_MACRO)
    states = np.sort(np.concatenate([named_states, inline])) + 1
    pools, state_rows = _read_streams(tokens, options, states)

    models = tokens.openings(S.MODEL_MACRO, S.BEGINHMM)
    matrices = tokens.find(S.TRANSP)
    size = _state_count(tokens, mixed_sizes)
    slot_states = np.searchsorted(states, tokens.follow(slots + 1, S.STATE_MACRO))
    model_matrices = tokens.follow(tokens.find(S.ENDHMM) - 1, S.TRANSITION_MACRO)
    slot_table = _slot_table(tokens, models, slots, tokens.arguments[model_matrices], size)
    return ModelSet(
        *options,
        pools=pools,
        state_rows=state_rows,
        state_weights=_state_weights(tokens, states, streams),
        state_macros=_macro_names(tokens, named_states, states),
        weight_macros=_vector_macros(tokens, S.WEIGHT_MACRO, S.SWEIGHTS),
        transitions=_read_transitions(tokens, matrices, size),
        transition_macros=_macro_names(tokens, tokens.openings(S.TRANSITION_MACRO), matrices),
        names=tokens.names(models),
        model_states=slot_states[slot_table].astype(np.int32),
        model_transitions=np.searchsorted(matrices, model_matrices).astype(np.int32),
        variance_macros=_vector_macros(tokens, S.VARIANCE_MACRO, S.VARIANCE),
    )


def _read_option(tokens: Tokens, symbol: S) -> tuple[int, str]:
    """Return the first token that sets a global option and its value as text, or (-1, "") if none does.

    Raises FileError if the value is invalid, or two tokens disagree.
    """
    first, agreed = -1, ""
    for token in tokens.find(symbol).tolist():
        if symbol == S.PARAMETER_KIND:
            value = tokens.word(token)
            if not _KIND.fullmatch(value):
                raise tokens.error(token, f"the keyword {excerpt(value)} is unknown. Check its spelling.")
        elif symbol == S.VECSIZE:
            value = str(tokens.arguments[token])
        else:
            value = " ".join(f"{number:g}" for number in tokens.vector(token).tolist())
            if not re.fullmatch("[01]( [01])*" if symbol == S.MSDINFO else r"[1-9]\d*( [1-9]\d*)*", value):
                needed = "0 or 1" if symbol == S.MSDINFO else "a width from 1"
                cause = f"{spelling(symbol)} needs {needed} for each stream, found {excerpt(value)}."
                raise tokens.error(token, f"{cause} Correct it.")
        if first < 0:
            first, agreed = token, value
        elif value != agreed:
            what = "the parameter kind" if symbol == S.PARAMETER_KIND else spelling(symbol)
            cause = f"{what} is {excerpt(value)} here but was {excerpt(agreed)} before."
            raise tokens.error(token, f"{cause} Load only files of the same model set together.")
    return first, agreed


def _read_options(tokens: Tokens) -> _Options:
    size_token, size = _read_option(tokens, S.VECSIZE)
    widths_token, widths_text = _read_option(tokens, S.STREAMINFO)
    msd_token, flags = _read_option(tokens, S.MSDINFO)
    widths = tuple(map(int, (widths_text or size).split()))
    msd = tuple(flag == "1" for flag in flags.split()) or (False,) * len(widths)
    if len(msd) > 1 and not widths_text and not len(tokens.find(S.MEAN)):
        size, widths, msd = "", (), ()  # Recipes put only the first line of a prototype's options before their floors.
    if len(widths) > _MAX_STREAMS:
        raise tokens.error(widths_token, f"{len(widths)} streams are too many. Use {_MAX_STREAMS} at most.")
    if size == "0":
        raise tokens.error(size_token, "<VECSIZE> is 0. Set it to the number of values in a frame.")
    if size and sum(widths) != int(size):
        cause = f"the stream widths add up to {sum(widths)}, but <VECSIZE> is {size}. Make them agree."
        raise tokens.error(widths_token, cause)
    if len(msd) != len(widths):
        cause = f"<MSDINFO> has {len(msd)} flags for {len(widths)} streams. Give one for each stream."
        raise tokens.error(msd_token, cause)
    return _Options(widths, msd, _read_option(tokens, S.PARAMETER_KIND)[1] or "USER")


def _part_table(
    tokens: Tokens, owners: np.ndarray, parts: np.ndarray, numbers: np.ndarray, needed: range, symbol: S
) -> np.ndarray:
    """Return [owners, len(needed)] indices into `parts`: each model's states, or each state's streams, by number.

    Raises FileError unless each owner has every `needed` number once.
    """
    advice = f"each {spelling(symbol)} from {needed.start} to {needed.stop - 1} must be here once. {DAMAGED}"
    tokens.refuse(parts, (numbers < needed.start) | (numbers >= needed.stop), f"number out of range: {advice}")
    counts = np.diff(np.searchsorted(parts, owners), append=len(parts))
    tokens.refuse(owners, counts != len(needed), advice)
    table = np.full((len(owners), len(needed)), -1)
    table[np.repeat(np.arange(len(owners)), counts), numbers - needed.start] = np.arange(len(parts))
    tokens.refuse(owners, table.min(axis=1, initial=0) < 0, advice)
    return table


def _slot_table(tokens: Tokens, models: np.ndarray, slots: np.ndarray, sizes: np.ndarray, largest: int) -> np.ndarray:
    """Return [models, largest - 2] indices into `slots`, for models whose matrices have these `sizes`."""
    declared = tokens.find(S.NUMSTATES)
    declared = declared[tokens.contexts[declared] == S.MODEL_MACRO.value]
    wrong = tokens.arguments[declared] != sizes[np.searchsorted(models, declared, "right") - 1]
    tokens.refuse(declared, wrong, "<NUMSTATES> differs from the size of this model's <TRANSP>. Make them agree.")
    table, slot_sizes = np.empty((len(models), largest - 2), int), sizes[np.searchsorted(models, slots) - 1]
    for size in set(sizes.tolist()):
        own = np.flatnonzero(slot_sizes == size)
        found = _part_table(
            tokens, models[sizes == size], slots[own], tokens.arguments[slots[own]], range(2, size), S.STATE
        )
        table[sizes == size] = own[found][:, np.minimum(np.arange(largest - 2), size - 3)]
    return table


def _read_streams(tokens: Tokens, options: _Options, states: np.ndarray) -> tuple[list[StreamPool], np.ndarray]:
    """Return each stream's pool of pdfs, and each state's rows in the pools as int32 [states, streams]."""
    # <STREAM> may be left out for the first stream of a state or of a ~p macro.
    macros = tokens.openings(S.STREAM_MACRO)
    firsts = np.concatenate([macros + 1, states + tokens.among(states, S.SWEIGHTS, S.WEIGHT_MACRO)])
    heads = np.sort(np.concatenate([tokens.find(S.STREAM), firsts[~tokens.among(firsts, S.STREAM)]]))
    numbered = tokens.among(heads, S.STREAM)
    numbers = np.where(numbered, tokens.arguments[heads], 1)
    bodies = heads + numbered
    streams = len(options.widths)
    if streams == 0 and len(heads):
        cause = "no <VECSIZE> or <STREAMINFO> is given. Also load the file that has the ~o options."
        raise tokens.error(int(heads[0]), cause)
    tokens.refuse(heads, (numbers < 1) | (numbers > streams), f"<STREAM> must be 1 to {streams}. {DAMAGED}")

    tied = np.flatnonzero(tokens.among(bodies, S.STREAM_MACRO))
    holders = np.arange(len(heads))
    holders[tied] = np.searchsorted(heads, tokens.follow(bodies[tied], S.STREAM_MACRO))
    tokens.refuse(bodies, numbers[holders] != numbers, f"this ~p macro belongs to another stream. {DAMAGED}")
    stored = np.flatnonzero(holders == np.arange(len(heads)))
    widths, msd = np.array((0, *options.widths)), np.array((False, *options.msd))
    components = find_components(tokens, bodies[stored], widths[numbers[stored]], msd[numbers[stored]])
    rows = np.zeros(len(heads), np.int32)
    macro_streams = numbers[np.searchsorted(heads, macros)]
    pools = []
    for number, width in enumerate(options.widths, 1):
        chosen = np.flatnonzero(numbers[stored] == number)
        rows[stored[chosen]] = np.arange(len(chosen))
        names = _macro_names(tokens, macros[macro_streams == number], heads[stored[chosen]])
        pools.append(StreamPool.of(read_mixtures(tokens, components, numbers[stored] == number, width), names))

    in_state = np.flatnonzero(tokens.contexts[heads] != S.STREAM_MACRO.value)
    table = _part_table(tokens, states, heads[in_state], numbers[in_state], range(1, streams + 1), S.STREAM)
    return pools, rows[holders[in_state][table]]


def _state_weights(tokens: Tokens, states: np.ndarray, streams: int) -> np.ndarray:
    given = tokens.find(S.SWEIGHTS)
    if streams:
        tokens.refuse(given, tokens.arguments[given] != streams, f"<SWEIGHTS> needs {streams} weights. Correct it.")
    weights = np.ones((len(states), streams), np.float32)
    sources = tokens.follow(states, S.WEIGHT_MACRO)
    weighted = tokens.among(sources, S.SWEIGHTS)
    weights[weighted] = tokens.numbers(sources[weighted], streams)
    return weights


def _state_count(tokens: Tokens, mixed_sizes: bool) -> int:
    """Return the most states of any model, counting the two non-emitting. All must agree, unless `mixed_sizes`."""
    sized = tokens.find(S.NUMSTATES, S.TRANSP)
    if len(sized) == 0:
        return 2
    sizes = tokens.arguments[sized]
    tokens.refuse(sized, sizes < 3, "a model needs 3 states or more, as two do not emit. Correct the size.")
    tokens.refuse(
        sized,
        (sizes != sizes[0]) & (not mixed_sizes),
        lambda at: (
            f"this has {tokens.arguments[at]} states, but {sizes[0]} came before. Models with differing "
            "numbers of states serve only HVite, HERest without durations, and HHEd's AT, RT and MU."
        ),
    )
    padding = len(sized) * int(sizes.max()) ** 2 - np.square(sizes, dtype=np.int64).sum()
    tokens.refuse(sized, (sizes == sizes.max()) & (padding > _MOST_PADDING), "this has far more states than the rest.")
    return int(sizes.max())


def _read_transitions(tokens: Tokens, matrices: np.ndarray, size: int) -> np.ndarray:
    transitions, sizes = np.zeros((len(matrices), size, size), np.float32), tokens.arguments[matrices]
    cause = "each row of <TRANSP> but the last must hold probabilities that add up to 1. Correct them."
    for own in set(sizes.tolist()):
        found = tokens.numbers(matrices[sizes == own], own * own).reshape(-1, own, own)
        sums = found[:, :-1].sum(axis=2, dtype=np.float64)
        wrong = (found < 0).any(axis=(1, 2)) | (np.abs(sums - 1) > SUM_TOLERANCE).any(axis=1)
        tokens.refuse(matrices[sizes == own], wrong, cause)
        rows = own if own == size else own - 1
        transitions[sizes == own, :rows, :own] = found[:, :rows]
    return transitions


def _macro_names(tokens: Tokens, macros: np.ndarray, items: np.ndarray) -> dict[int, str]:
    """Return index into `items` -> macro name, for macros whose content starts at one of those tokens."""
    return dict(zip(np.searchsorted(items, macros).tolist(), tokens.names(macros), strict=True))


def _vector_macros(tokens: Tokens, symbol: S, content: S) -> dict[str, np.ndarray]:
    macros = tokens.openings(symbol)
    macros = macros[tokens.among(np.minimum(macros + 1, len(tokens.symbols) - 1), content)]  # skips an empty ~w
    return {name: tokens.vector(at + 1) for name, at in zip(tokens.names(macros), macros, strict=True)}
