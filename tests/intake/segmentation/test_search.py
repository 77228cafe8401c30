"""The beam search against a dense Viterbi search in which every path carries all that it has matched."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from ctxtts.intake.segmentation import search
from ctxtts.intake.segmentation.misreadings import worst_stretch
from ctxtts.intake.segmentation.search import TextGraph, TextSearch

FILLER_COST = 1.6


def problem(seed, passages=6):
    """A text, and noisy costs of a reading that skips passages, pauses or not, and says other things between them."""
    random = np.random.default_rng(seed)
    texts = [[1 + 4 * p, 2 + 4 * p, *[0] * random.integers(2), 3 + 4 * p, 4 + 4 * p] for p in range(passages)]
    columns, said = np.concatenate(texts), [0]
    for text in (text for text in texts if random.random() < 0.7):
        said += np.repeat(text, [random.integers(2, 6) if own else random.integers(4) for own in text]).tolist()
        said += [0] * random.integers(4) + [-1] * random.choice([0, 0, 12]) + [0] * random.integers(2)
    costs = random.uniform(2, 8, (len(said), 4 * passages + 2))
    costs[np.arange(len(said)), said] = random.uniform(0, 1, len(said))
    hints = np.where(random.random(passages) < 0.3, random.uniform(0, 1200, passages), -1.0)
    graph = TextGraph(columns, columns == 0, np.cumsum([0, *map(len, texts)]), hints, random.random(passages) < 0.7)
    return graph, costs[:, :-1].astype(np.float32), random.random(len(said)) < 0.6


def dense_viterbi(graph, costs, may_jump):
    """A path is its cost, the passages that it has finished, and the frame at which its present one began."""
    dead, count = (np.inf, (), 0), len(graph.hints)
    silences, fillers, states = [(0.0, (), 0)] + [dead] * count, [dead] * (count + 1), [dead] * len(graph.columns)

    def plus(path, cost):
        return path[0] + float(cost), *path[1:]

    for t, row in enumerate(costs):
        lasts = [states[end - 1] for end in graph.edges[1:]]
        ended = [dead, *((cost, (*found, (p, start, t)), 0) for p, (cost, found, start) in enumerate(lasts))]
        moved = []
        for p, (first, end) in enumerate(pairwise(graph.edges)):
            entries = [silences[p], plus(ended[p], search._RUN_ON_COST * graph.follows_stop[p])]
            if may_jump[t]:
                entries.append(plus(fillers[p], search._FILLER_ENTRY_COST))
            if may_jump[t] and p:  # Only the best silence so far may jump.
                source = min(range(p), key=silences.__getitem__)
                entries.append(plus(silences[source], search._SKIP_COST + search._COST_OF_CHOICE * np.log(p - source)))
            off = np.clip((abs(t - graph.hints[p]) - search._HINT_SLACK) / search._HINT_RANGE, 0, 1)
            entry = *plus(min(entries), search._HINT_COST * off * (graph.hints[p] >= 0))[:2], t
            for state in range(first, end):
                before = entry if state == first else states[state - 1]
                ways = [states[state], plus(before, search._PAUSE_COST * graph.optional[state])]
                if state > first and graph.optional[state - 1]:
                    ways.append(states[state - 2])
                moved.append(plus(min(ways), row[graph.columns[state]]))
        gaps, states = list(zip(silences, fillers, ended, strict=True)), moved
        silences = [plus(min(ways), row[0]) for ways in gaps]
        fillers = [plus(min(plus(quiet, search._FILLER_ENTRY_COST), other), FILLER_COST) for quiet, other, _ in gaps]
    return list(min(silences + fillers + states)[1])


def matches(graph, costs, may_jump, block):
    found = TextSearch(graph, FILLER_COST)
    for first in range(0, len(costs), block):
        found.advance(costs[first : first + block], may_jump[first : first + block])
    return found.matches()


def test_the_search_finds_the_best_path():
    skips = 0
    for seed in range(60):
        case = problem(seed)
        best = dense_viterbi(*case)
        assert matches(*case, block=1000) == best, seed
        skips += any(after[0] > before[0] + 1 for before, after in pairwise(best))
    assert skips > 10


def test_blocks_of_any_size_give_the_same_matches():
    case = problem(0, passages=400)  # Enough for the beam to prune, and for the records to outgrow their array.
    whole = matches(*case, block=len(case[1]))
    assert len(whole) > 200
    for block in (1, 7, 4096):
        assert matches(*case, block) == whole


@pytest.mark.parametrize("length", [0, 1, 2, 9, 30])
def test_the_worst_stretch_is_the_greatest_of_all_sums(length):
    for excess in np.random.default_rng(length).integers(-4, 4, (40, length)).astype(np.float32):
        total, first, end = worst_stretch(excess)
        assert first <= end
        assert total == excess[first:end].sum()
        assert total == max([0, *(excess[low:high].sum() for low, high in combinations(range(length + 1), 2))])
