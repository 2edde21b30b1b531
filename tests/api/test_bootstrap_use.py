"""A bootstrap on any of joblib's backends, and in the report of its own fit alone."""

from dataclasses import replace

import joblib
import pandas as pd
import pytest

import pylina
from tests.fitting import lina
from tests.surveys import CHAIN, survey


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_the_backend_does_not_change_the_result(chain_fit, backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        result = pylina.bootstrap(chain_fit, 7)
    pd.testing.assert_frame_equal(result.direct_effects, pylina.bootstrap(chain_fit, 7).direct_effects)


def test_a_report_refuses_the_bootstrap_of_another_fit(chain, chain_fit, tmp_path):
    path = tmp_path / "report.html"
    other_rows = pylina.bootstrap(lina(chain.model, survey(CHAIN, seed=1).data), 2)
    other_graph = pylina.bootstrap(lina(f"{chain.model}\na ~ c", chain.data), 2)
    for other in (other_rows, replace(other_rows, data_digest=""), other_graph):
        with pytest.raises(pylina.PylinaError, match="another fit"):
            chain_fit.report(path, bootstrap=other)

    first, second = (survey({}, alone="ab", seed=seed) for seed in (0, 1))
    empty = lina(first.model, first.data)
    assert empty.edges.empty
    with pytest.raises(pylina.PylinaError, match="another fit"):
        empty.report(path, bootstrap=pylina.bootstrap(lina(second.model, second.data), 2))
    assert not path.exists()

    empty.save(tmp_path / "fit.pylina")
    pylina.load(tmp_path / "fit.pylina").report(path, bootstrap=pylina.bootstrap(empty, 2))
    assert path.exists()
