import numpy as np
import pytest

from ctxtts.hsmm.branching import Graph, viterbi_states


def every_path(scores, graph, path, score):
    if len(path) == len(scores):
        if path[-1] == len(graph.columns) - 1:
            yield score, path
        return
    last = path[-1]
    moves = [(last, graph.self_loop[last]), *((state, 0.0) for state in np.flatnonzero(graph.bypass == last))]
    moves += [(last + 1, graph.enter[last + 1])] if last + 1 < len(graph.columns) else []
    for state, cost in moves:
        yield from every_path(scores, graph, [*path, state], score + cost + scores[len(path), graph.columns[state]])


@pytest.mark.parametrize("frames", range(1, 11))
def test_the_best_path_is_the_best_of_all(frames):
    random = np.random.default_rng(frames)
    for _ in range(10):
        bypass = np.array([-1, -1, -1, 0, -1, -1, 4])
        graph = Graph(random.integers(0, 4, 7), -random.random(7), -random.random(7), bypass)
        scores = random.normal(size=(frames, 4)).astype(np.float32)
        assert viterbi_states(scores, graph).tolist() == max(every_path(scores, graph, [0], 0.0), default=(0, []))[1]
