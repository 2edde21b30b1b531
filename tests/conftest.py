import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import pylina
from pylina.rbridge import session
from tests import lavaan_oracle
from tests.surveys import CHAIN, survey

os.environ["MPLBACKEND"] = "Agg"
# Shrinking a seed makes no example simpler, and each example is a whole fit.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def r():
    """Runs R code. `make test` stops earlier if lavaan does not load, so there this never skips."""
    if problem := session.lavaan_problem():
        pytest.skip(f"needs lavaan: {problem}")
    return lavaan_oracle.table


@pytest.fixture(scope="session")
def pupils(r):
    return r("lavaan::HolzingerSwineford1939")


@pytest.fixture(scope="session")
def outside():
    if not os.environ.get("PYLINA_DATA"):
        pytest.skip("needs outside data: set PYLINA_DATA to its folder")
    return Path(os.environ["PYLINA_DATA"])


@pytest.fixture(scope="session")
def chain():
    return survey(CHAIN, rows=1000)


@pytest.fixture(scope="session")
def chain_fit(chain):
    return pylina.lina(chain.model, chain.data, engine="native")
