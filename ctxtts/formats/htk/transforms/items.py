"""The item lists of base classes, such as {*.state[2-6].stream[1].mix[1]}, and the Gaussians that they name."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from ctxtts.context.matching import answer_matrix
from ctxtts.context.questions import Question
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import quote_name, unquote_name
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.transforms.macros import UNVOICED_COMPONENT, BaseClasses, Item

_NAME = r""""(?:[^"\\]++|\\.)*+"|'[^']*+'|[^\s.,(){}"']++"""
_SPAN = r"\s*+[0-9]{1,4}\s*+(?:-\s*+[0-9]{1,4}\s*+)?"
_RANGES = rf"\s*+\[({_SPAN}(?:,{_SPAN})*+)\]"
_ITEM = re.compile(
    rf"\s*+((?:{_NAME})|\(\s*+(?:{_NAME})\s*+(?:,\s*+(?:{_NAME})\s*+)*+\))"
    rf"\s*+\.\s*+state{_RANGES}(?:\s*+\.\s*+stream{_RANGES})?\s*+\.\s*+mix{_RANGES}\s*+(?:,|\Z)",
    re.IGNORECASE,
)
_NAMES = re.compile(_NAME)


@cache
def _indices(text: str | None) -> tuple[int, ...]:
    spans = [span.split("-") for span in text.split(",")] if text else []
    return tuple(sorted({index for span in spans for index in range(int(span[0]), int(span[-1]) + 1)}))


def parse_items(text: str) -> tuple[Item, ...]:
    """Return the items of the text between a list's braces. A ValueError says what was expected."""
    items, at = [], 0
    while at < len(text.rstrip()):
        if not (found := _ITEM.match(text, at)):
            raise ValueError(f"expected NAME.state[2].stream[1].mix[1], found {excerpt(text[at : at + 200].strip())}.")
        try:
            patterns = tuple(unquote_name(name) for name in _NAMES.findall(found[1]))
        except ValueError as error:
            raise ValueError(f"a name in {excerpt(found[1])} {error}") from None
        items.append(Item(patterns, _indices(found[2]), _indices(found[3]), _indices(found[4])))
        at = found.end()
    return tuple(items)


def format_items(items: Sequence[Item]) -> str:
    """Return an item list as it is written, with its braces."""

    def spelling(item: Item) -> str:
        names = ",".join(map(quote_name, item.patterns))
        parts = zip(("state", "stream", "mix"), item[1:], strict=True)
        indices = "".join(f".{part}[{','.join(map(str, numbers))}]" for part, numbers in parts if numbers)
        return (names if len(item.patterns) == 1 else f"({names})") + indices

    return "{" + ",".join(map(spelling, items)) + "}"


def class_table(base: BaseClasses, models: ModelSet, numbers: dict[str, int] | None = None) -> list[np.ndarray]:
    """Return, for each stream, the base class of each Gaussian of its mixtures, as int32 [rows of the pool, M].

    `numbers` gives the model of each logical name. A Gaussian that no model uses gets -1.
    Raises FileError unless each Gaussian in use is in exactly one class, and each class keeps to one stream.
    """
    if (base.widths or (sum(models.widths),)) != tuple(models.widths):
        cause = f"is for streams of widths {list(base.widths) or 'one stream'}, but the models have {[*models.widths]}"
        raise FileError(base.path, f"{cause}. Give the base classes that were made for these models.")
    counts = [pool.mixtures.weight.shape[1] + msd for pool, msd in zip(models.pools, models.msd, strict=True)]
    tables = [np.full((len(pool.mean), count), -1, np.int32) for pool, count in zip(models.pools, counts, strict=True)]
    matches = _matching_models(base, models, numbers or {})
    length = models.model_states.shape[1]
    for number, items in enumerate(base.classes):
        owners: dict[tuple[tuple[int, ...], ...], list[int]] = {}
        for item in items:
            owners.setdefault(item[1:], []).extend(model for pattern in item.patterns for model in matches[pattern])
        touched = set()
        for (states, streams, mixes), chosen in owners.items():
            picked = models.model_states[chosen][:, [state - 2 for state in states if 2 <= state < length + 2]].ravel()
            for stream in (s for s in range(len(tables)) if not streams or s + 1 in streams):
                columns = [mix - 1 for mix in mixes if 1 <= mix <= counts[stream]]
                cells = np.ix_(models.state_rows[picked, stream], np.array(columns, np.intp))
                before = tables[stream][cells]
                if len(others := before[(before >= 0) & (before != number)]):
                    raise _misfit(base, f"classes {others[0] + 1} and {number + 1} hold the same Gaussian")
                tables[stream][cells] = number
                touched |= {stream} if before.size else set()
        if len(touched) > 1:
            raise FileError(base.path, f"class {number + 1} spans several streams. Give each stream its own classes.")
    for stream, (table, pool) in enumerate(zip(tables, models.pools, strict=True)):
        table = np.delete(table, UNVOICED_COMPONENT - 1, axis=1) if models.msd[stream] else table
        exists = np.arange(table.shape[1]) < pool.mixtures.counts[:, None]
        if missing := int(((table < 0) & exists)[np.unique(models.state_rows[models.model_states, stream])].sum()):
            raise _misfit(base, f"{missing} Gaussians of stream {stream + 1} are in no class")
        tables[stream] = np.where(exists, table, -1)
    return tables


def _misfit(base: BaseClasses, cause: str) -> FileError:
    return FileError(base.path, f"{cause}. Make the base classes again from these models, with HHEd's RC or DR.")


def _matching_models(base: BaseClasses, models: ModelSet, logical: dict[str, int]) -> dict[str, list[int]]:
    """Return the models that each pattern names. As in HTK, wild cards match physical names only."""
    numbers = {name: number for number, name in enumerate(models.names)} | logical
    patterns = {pattern for items in base.classes for item in items for pattern in item.patterns}
    matches = {pattern: [numbers[pattern]] for pattern in patterns if pattern in numbers}
    wild = [pattern for pattern in patterns - set(matches) if "*" in pattern or "?" in pattern]
    if wild:
        answers = answer_matrix(models.names, [Question(pattern, (pattern,)) for pattern in wild])
        matches |= {pattern: np.flatnonzero(row).tolist() for pattern, row in zip(wild, answers, strict=True)}
    return {pattern: matches.get(pattern, []) for pattern in patterns}
