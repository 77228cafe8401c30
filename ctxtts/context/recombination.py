"""Synthetic context labels that resemble those of unseen sentences, made by recombining known ones."""

import re
from collections.abc import Sequence

import numpy as np

from ctxtts.context.contexts import Contexts

_FIELD = re.compile(r"(?:/\w:|[^\w/]*)\w+|.+")
_COUNT = re.compile(r"(?<![^\W_])[0-9]{1,3}(?![^\W_])")
_PHONE_FIELDS = 5
_PHONE_CUT, _SECTION_CUT = 0.7, 0.35  # The chance of a new parent at each phone, and at each section.
_CANDIDATES, _NEIGHBOURS = 512, 48
_MOST_VARIED = 8000  # With more labels than this, the corpus has every usual count already.
_CHUNK = 1000


def recombine_contexts(names: Sequence[str], pauses: tuple[str, ...], count: int, seed: int = 0) -> list[str]:
    """Return the distinct `names`, followed by synthetic contexts, about `count` in all.

    A synthetic context takes its phones and its "/"-separated sections from several labels. Those are alike, so that
    fields which go together mostly still do. In a small corpus, counts are varied a little too. Pauses mix only with
    pauses.
    """
    contexts, random = Contexts(names), np.random.default_rng(seed)
    labels = [_FIELD.findall(name) for name in contexts.names]
    kinds = 2 * np.array([len(fields) for fields in labels]) + contexts.matching(pauses)
    made: list[str] = []
    for kind in np.unique(kinds).tolist():
        fields = np.array([labels[number] for number in np.flatnonzero(kinds == kind)], object)
        wanted = max(count - len(contexts), 0) * len(fields) // len(contexts)
        cuts = [
            _SECTION_CUT if field[0] == "/" else _PHONE_CUT * (0 < place < _PHONE_FIELDS)
            for place, field in enumerate(fields[0])
        ]
        starts = np.union1d([0], np.flatnonzero(cuts))
        versions = [fields, _with_other_counts(fields, random)] if len(contexts) < _MOST_VARIED else [fields]
        pieces = np.stack([np.add.reduceat(version, starts, axis=1) for version in versions])
        runs = np.cumsum(random.random((wanted, len(starts))) < np.take(cuts, starts), 1, np.int64)
        drawn = _neighbours(fields, random)[
            random.integers(len(fields), size=(wanted, 1)), random.integers(_NEIGHBOURS, size=(wanted, len(starts) + 1))
        ]
        chosen = pieces[
            random.integers(len(versions), size=runs.shape), np.take_along_axis(drawn, runs, 1), np.arange(len(starts))
        ]
        made += map("".join, chosen.tolist())
    return list(dict.fromkeys([*contexts.names, *made]))


def _neighbours(fields: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return, for each label of `fields` [labels, fields], some others [labels, n] that have many of its values."""
    codes = np.stack([np.unique(column.astype(str), return_inverse=True)[1] for column in fields.T], 1).astype(np.int16)
    found = []
    for chunk in np.split(codes, range(_CHUNK, len(codes), _CHUNK)):
        candidates = random.integers(len(codes), size=(len(chunk), _CANDIDATES))
        same = codes[candidates] == chunk[:, None]
        # The labels of one sentence share their last fields, which says nothing of how alike they are.
        likeness = same[..., : max(codes.shape[1] - 3, 1)].sum(axis=2)
        found.append(np.take_along_axis(candidates, np.argsort(-likeness, kind="stable")[:, :_NEIGHBOURS], 1))
    return np.vstack(found)


def _with_other_counts(fields: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return `fields` with each count over 2 moved up or down a little. Smaller ones are flags, or mark an edge."""

    def moved(match: re.Match[str]) -> str:
        count = int(match[0])
        return str(max(round(count + (0.7 + 0.1 * count) * random.normal()), 2)) if count > 2 else match[0]

    return np.array([[_COUNT.sub(moved, field) for field in label] for label in fields.tolist()], object)
