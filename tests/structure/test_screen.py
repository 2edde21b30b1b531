import numpy as np
import pytest

import pylina
from pylina.api.fit import record_of
from pylina.pipeline.postfit.refit import problem_of
from pylina.structure.inputs import Prior
from pylina.structure.search import Search
from tests.fitting import lina


@pytest.mark.parametrize("has_rules", [False, True])
def test_a_move_gains_what_scoring_the_whole_order_again_gives(has_rules):
    truth = pylina.simulate(factors=8, edges=12, rows=400, seed=3)
    domains = problem_of(record_of(lina(truth.model, truth.data))).domains
    prior = Prior.empty(8)
    if has_rules:
        prior.forbidden[2, [0, 5, 6]] = prior.required[4, 1] = True
    screen = Search(domains, prior).screen
    order = [1, 7, 0, 3, 6, 2, 4, 5]
    graph, value = screen.graph_of(order)
    moves = [(node, *move) for node in order for move in screen.insertions(order, node, graph)]
    assert len(moves) == (53 if has_rules else 56)
    for node, gain, place, moved in moves:
        others = [k for k in order if k != node]
        whole, whole_value = screen.graph_of([*others[:place], node, *others[place:]])
        assert moved == whole
        np.testing.assert_allclose(gain, whole_value - value, atol=1e-8)
