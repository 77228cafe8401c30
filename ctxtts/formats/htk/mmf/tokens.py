"""The tokens of several MMFs as one sequence, with every macro reference resolved."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.mmf.grammar import find_contexts
from ctxtts.formats.htk.mmf.scanner import scan
from ctxtts.formats.htk.mmf.symbols import FIRST_MACRO, SYMBOL_COUNT, Symbol, spelling


def _join(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Tokens:
    """The tokens of MMFs as parallel arrays [tokens], as in `Scan`. Methods take and return token numbers.

    The grammar has been checked, so a token's neighbours are known: a variance follows each mean, and so on.
    """

    def __init__(self, paths: Sequence[Path], byte_order: str | None) -> None:
        scans, contexts = [], []
        numbers: dict[str, int] = {}
        used = 0
        for path in paths:
            part = scan(path, byte_order)
            scans.append(part)
            contexts.append(find_contexts(part))
            # A model without ~h is named after its file. Equal names get equal numbers across files.
            names = [*part.names, Path(path).name]
            renumber_questions = np.array([numbers.setdefault(name, len(numbers)) for name in names])
            macros = np.flatnonzero(part.symbols >= FIRST_MACRO)
            part.arguments[macros] = renumber_questions[part.arguments[macros]]
            part.arguments[part.symbols == Symbol.BEGINHMM.value] = renumber_questions[-1]
            part.starts += used
            used += len(part.values)
        self._sources = [part.source for part in scans]
        self._file_ends = np.cumsum([len(part.symbols) for part in scans])
        self._offsets = _join([part.offsets for part in scans])
        self._starts = _join([part.starts for part in scans])
        self._names = list(numbers)
        self.symbols = _join([part.symbols for part in scans])
        self.arguments = _join([part.arguments for part in scans])
        self.values = _join([part.values for part in scans])
        self.contexts = _join(contexts)
        self._openings = np.flatnonzero(self.contexts == Symbol.START.value)
        self._definitions = self._resolve_references()

    def _resolve_references(self) -> np.ndarray:
        """Return int32 [tokens], which holds for each macro reference the token that opens its definition.

        Raises FileError if a macro is defined twice, or used before it is defined.
        """
        defined = self._openings[~self.among(self._openings, Symbol.OPTIONS_MACRO)]
        keys, first = np.unique(self._keys(defined), return_index=True)
        repeated = np.ones(len(defined), bool)
        repeated[first] = False
        self.refuse(defined, repeated, lambda at: f"{self._macro_title(at)} is defined twice. Remove one of them.")

        used = np.flatnonzero((self.symbols >= FIRST_MACRO) & (self.contexts != Symbol.START.value))
        wanted = self._keys(used)
        places = np.searchsorted(keys, wanted)
        targets = np.append(defined[first], 0)[places]
        self.refuse(
            used,
            (np.append(keys, -1)[places] != wanted) | (targets > used),
            lambda at: f"{self._macro_title(at)} is used before any definition. Give the file that defines it first.",
        )
        definitions = np.zeros(len(self.symbols), np.int32)
        definitions[used] = targets
        return definitions

    def _macro_types(self, tokens: np.ndarray) -> np.ndarray:
        return np.where(self.among(tokens, Symbol.BEGINHMM), Symbol.MODEL_MACRO.value, self.symbols[tokens])

    def _keys(self, tokens: np.ndarray) -> np.ndarray:
        return self.arguments[tokens].astype(np.int64) * SYMBOL_COUNT + self._macro_types(tokens)

    def _macro_title(self, token: int) -> str:
        tokens = np.array([token])
        return f"{spelling(int(self._macro_types(tokens)[0]))} {excerpt(self.names(tokens)[0], 200)}"

    def find(self, *symbols: Symbol) -> np.ndarray:
        """Return the tokens that have one of these symbols, apart from those that open a definition."""
        found = np.zeros(len(self.symbols), bool)
        for symbol in symbols:
            found |= self.symbols == symbol.value
        return np.flatnonzero(found & (self.contexts != Symbol.START.value))

    def openings(self, *symbols: Symbol) -> np.ndarray:
        """Return the tokens that have one of these symbols and open a definition."""
        return self._openings[self.among(self._openings, *symbols)]

    def among(self, tokens: np.ndarray, *symbols: Symbol) -> np.ndarray:
        """Return whether each token has one of these symbols, as bool [len(tokens)]."""
        wanted = np.zeros(SYMBOL_COUNT, bool)
        wanted[list(symbols)] = True
        return wanted.take(self.symbols[tokens])

    def follow(self, tokens: np.ndarray, macro: Symbol) -> np.ndarray:
        """Return the tokens, with each reference to a macro of this type replaced by its content's first token."""
        references = np.flatnonzero(self.symbols[tokens] == macro.value)
        followed = tokens.copy()
        followed[references] = self._definitions[tokens[references]] + 1
        return followed

    def names(self, tokens: np.ndarray) -> list[str]:
        """Return the macro name at each of these tokens."""
        return [self._names[number] for number in self.arguments[tokens].tolist()]

    def numbers(self, tokens: np.ndarray, count: int) -> np.ndarray:
        """Return float32 [len(tokens), count], the numbers after tokens that are known to have that many."""
        if len(tokens) == 0:
            return np.zeros((0, count), np.float32)
        return sliding_window_view(self.values, count)[self._starts[tokens]]

    def vector(self, token: int) -> np.ndarray:
        """Return a float32 copy of the numbers after one token whose argument is their count."""
        return self.values[self._starts[token] :][: self.arguments[token]].copy()

    def word(self, token: int) -> str:
        """Return the word in angle brackets at a token, in upper case."""
        data = self._sources[int(np.searchsorted(self._file_ends, token, "right"))].data
        start = int(self._offsets[token])
        return data[start + 1 : data.index(b">", start)].upper().decode(errors="replace")

    def error(self, token: int, cause: str) -> FileError:
        """Return a FileError that points to a token's file, and to its line or byte offset."""
        source = self._sources[int(np.searchsorted(self._file_ends, token, "right"))]
        return source.error(int(self._offsets[token]), cause)

    def refuse(self, tokens: np.ndarray, wrong: np.ndarray, cause: str | Callable[[int], str]) -> None:
        """Raise FileError at the first of `tokens` that is `wrong`. A callable `cause` is given that token."""
        if wrong.any():
            token = int(tokens[wrong.argmax()])
            raise self.error(token, cause if isinstance(cause, str) else cause(token))
