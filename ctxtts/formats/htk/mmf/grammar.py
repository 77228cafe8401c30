"""Checks the order of an MMF's tokens, and tells a macro's definition from a reference to it."""

import numpy as np

from ctxtts.formats.htk.mmf.scanner import DAMAGED, Scan
from ctxtts.formats.htk.mmf.symbols import FIRST_MACRO, SYMBOL_COUNT, spelling
from ctxtts.formats.htk.mmf.symbols import Symbol as S
from ctxtts.runtime.jit import kernel

_OPTIONS = {S.STREAMINFO, S.MSDINFO, S.VECSIZE, S.NULLD, S.DIAGC, S.FULLC, S.PARAMETER_KIND, S.HMMSETID, S.NUMSTATES}
_MEAN = {S.MEAN, S.MEAN_MACRO}
_VARIANCE = {S.VARIANCE, S.VARIANCE_MACRO, S.INVCOVAR}
_WEIGHTS = {S.SWEIGHTS, S.WEIGHT_MACRO}
_TRANSITIONS = {S.TRANSP, S.TRANSITION_MACRO}
_GAUSSIAN_START = _MEAN | {S.GAUSSIAN_MACRO}
_GAUSSIAN_END = _VARIANCE | {S.GCONST, S.GAUSSIAN_MACRO}
_MIXTURE_START = _GAUSSIAN_START | {S.NUMMIXES, S.MIXTURE}
_STREAM_START = _MIXTURE_START | {S.STREAM, S.STREAM_MACRO}
_STREAM_END = _GAUSSIAN_END | {S.STREAM_MACRO}

# Rules: any symbol on the left may be followed by any on the right. A macro in a rule is a reference.
_GAUSSIAN = [(_MEAN, _VARIANCE), (_VARIANCE, {S.GCONST})]
_MIXTURE = [
    *_GAUSSIAN,
    ({S.STREAM}, _MIXTURE_START),
    ({S.NUMMIXES}, _GAUSSIAN_START | {S.MIXTURE}),
    ({S.MIXTURE}, _GAUSSIAN_START),
    (_GAUSSIAN_END, {S.MIXTURE}),
]
_STATE = [*_MIXTURE, (_WEIGHTS, _STREAM_START), ({S.STREAM}, {S.STREAM_MACRO}), (_STREAM_END, {S.STREAM})]
_MODEL = [
    *_STATE,
    (_OPTIONS | {S.BEGINHMM}, _OPTIONS | {S.STATE}),
    ({S.STATE}, _WEIGHTS | _STREAM_START | {S.STATE_MACRO}),
    (_STREAM_END | {S.STATE_MACRO}, _TRANSITIONS | {S.STATE}),
    (_TRANSITIONS, {S.ENDHMM}),
]
# Macro -> the first symbols of its definition, its rules, and its last symbols.
_DEFINITIONS: dict[S, tuple[set[S], list[tuple[set[S], set[S]]], set[S]]] = {
    S.START: (set(), [], {S.START}),
    S.OPTIONS_MACRO: (_OPTIONS, [(_OPTIONS, _OPTIONS)], _OPTIONS),
    S.MEAN_MACRO: ({S.MEAN}, [], {S.MEAN}),
    S.VARIANCE_MACRO: ({S.VARIANCE}, [], {S.VARIANCE}),
    S.WEIGHT_MACRO: ({S.SWEIGHTS}, [], {S.SWEIGHTS, S.START}),  # HTS leaves it empty if all weights are 1
    S.TRANSITION_MACRO: ({S.TRANSP}, [], {S.TRANSP}),
    S.GAUSSIAN_MACRO: (_MEAN, _GAUSSIAN, _VARIANCE | {S.GCONST}),
    S.STREAM_MACRO: (_MIXTURE_START | {S.STREAM}, _MIXTURE, _GAUSSIAN_END),
    S.STATE_MACRO: (_WEIGHTS | _STREAM_START, _STATE, _STREAM_END),
    S.MODEL_MACRO: ({S.BEGINHMM}, _MODEL, {S.ENDHMM}),
}
_START, _BEGINHMM, _MODEL_MACRO = int(S.START), int(S.BEGINHMM), int(S.MODEL_MACRO)


def _grammar_tables() -> tuple[np.ndarray, np.ndarray]:
    """Return the grammar as two bool tables.

    `follows[macro, previous, next]` says whether `next` may follow `previous` in a definition of that macro type, and
    `ends[macro, previous]` whether the definition may end there.
    """
    follows, ends = np.zeros((SYMBOL_COUNT,) * 3, bool), np.zeros((SYMBOL_COUNT,) * 2, bool)
    for macro, (first, rules, last) in _DEFINITIONS.items():
        for before, after in [({S.START}, first), *rules]:
            follows[macro][np.ix_(list(before), list(after))] = True
        ends[macro, list(last)] = True
    return follows, ends


_FOLLOWS, _ENDS = _grammar_tables()


@kernel
def _walk(symbols: np.ndarray, follows: np.ndarray, ends: np.ndarray, contexts: np.ndarray) -> tuple[int, int, int]:
    """Run the automaton to fill `contexts`. Return the count of valid tokens, and the last macro and symbol."""
    macro = previous = _START
    for index in range(len(symbols)):
        symbol = symbols[index]
        if follows[macro, previous, symbol]:
            contexts[index], previous = macro, symbol
        elif ends[macro, previous] and symbol >= FIRST_MACRO:
            contexts[index], macro, previous = _START, symbol, _START
        elif ends[macro, previous] and symbol == _BEGINHMM:  # a model without ~h
            contexts[index], macro, previous = _START, _MODEL_MACRO, symbol
        else:
            return index, macro, previous
    return len(symbols), macro, previous


def find_contexts(scan: Scan) -> np.ndarray:
    """Return uint8 [tokens]: the macro type of the definition around each token, or START where one opens.

    Raises FileError at the first token that breaks the grammar, or if the file ends inside a definition.
    """
    contexts = np.empty_like(scan.symbols)
    reached, macro, previous = _walk(scan.symbols, _FOLLOWS, _ENDS, contexts)
    if reached == len(contexts) and _ENDS[macro, previous]:
        return contexts
    if reached == len(contexts):
        cause = f"the file ends inside a {spelling(macro)} definition: it is cut short. Restore or remake it."
        raise scan.source.error(len(scan.source.data), cause)
    allowed = np.flatnonzero(_FOLLOWS[macro, previous]).tolist()
    expected = [spelling(symbol) for symbol in allowed if symbol != S.PARAMETER_KIND]
    expected += ["the next macro"] if _ENDS[macro, previous] else []
    symbol, offset = int(scan.symbols[reached]), int(scan.offsets[reached])
    found = "an unknown keyword" if symbol == S.PARAMETER_KIND else spelling(symbol)
    raise scan.source.error(offset, f"expected {' or '.join(expected)}, found {found}. {DAMAGED}")
