"""A refit keeps to what its fit decided."""

import numpy as np

from pylina.api.fit import record_of
from pylina.pipeline.postfit.refit import Specification
from tests.fitting import lina
from tests.surveys import CHAIN, survey


def test_a_resample_without_the_stray_code_is_not_examined_either():
    truth = survey(CHAIN, rows=3000, noise="laplace", error=0)
    data = truth.data + 0.8 * np.random.default_rng(1).exponential(size=truth.data.shape)

    def error_skews(first_value):
        data.iloc[0, 0] = first_value
        fit = record_of(lina(truth.model, data))
        resample = fit.workings.domains[0].take(np.arange(1, len(data)))
        return Specification.of(fit).problem_for([resample]).measured[0].error_skews

    assert error_skews(0.5)
    assert not error_skews(-99)
