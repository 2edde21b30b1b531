"""How each world of `pylina.simulate` turns disturbances into factors, and who enters its sample.

A mechanism draws its parameters when it is made, so all domains share them. `docs/simulation.md` gives their ranges.
Disturbances and factors are (factors, rows) here, and `direct` has the effect in its row.
"""

from __future__ import annotations

import numpy as np

from pylina.base.errors import PylinaError
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices, World
from pylina.simulation.vale_maurelli import fleishman, intermediate_correlations
from pylina.structure.graphs import causal_order, to_graph

Rng = np.random.Generator

_LEAST_SKEWNESS = 0.2  # of the most skewed factor; under it, bent scales would be Gaussian in all but name
_LEAST_VARIANCE_KEPT = 0.25  # by any sum of the normals behind bent scales, against the same sum of the factors


class Linear:
    """The paper's model, f = Bf + e, in a random sample. Each other world changes one thing in it."""

    refuses: tuple[str, ...] = ()  # the arguments of `simulate` whose truth would not hold in this world
    sampled_share = 1.0

    def __init__(self, rng: Rng, q: int) -> None:
        pass

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        return np.linalg.solve(np.eye(len(direct)) - direct, disturbances)

    def sample(self, rng: Rng, factors: Floats, rows: int) -> Indices | slice:
        """The rows that enter the study."""
        return slice(rows)


class BentScales(Linear):
    """A Gaussian copula with the covariances of the linear model, by the method of Vale and Maurelli (1983)."""

    refuses = ("noise", "hidden", "treated", "lagged_edges")

    def __init__(self, rng: Rng, q: int) -> None:
        self.skewness = _either_sign(rng, 1.25, 2.5, q)
        # Excess kurtosis over squared skewness. In this range Fleishman's cubic increases, as a copula needs.
        self.tail_weight = rng.uniform(1.75, 2.5, q)

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        total_effects = np.linalg.inv(np.eye(len(direct)) - direct)
        covariance = total_effects @ total_effects.T
        sd = np.sqrt(np.diag(covariance))
        polynomials, intermediate = self._attainable(covariance / np.outer(sd, sd))
        normals = np.linalg.cholesky(intermediate) @ disturbances
        a, b, c, d = polynomials[:, :, None]
        return sd[:, None] * (a + b * normals + c * normals**2 + d * normals**3)

    def _attainable(self, correlations: Floats) -> tuple[Floats, Floats]:
        """The polynomials and the normals' correlations, with the skewness shrunk until such normals exist.

        Variables that are bent differently cannot correlate highly. So each skewness starts in proportion to
        √(1 - R²), where R² is the share of that factor's variance which the others explain.
        """
        skewness = self.skewness / np.sqrt(np.diag(np.linalg.pinv(correlations, hermitian=True)))
        while np.abs(skewness).max() >= _LEAST_SKEWNESS:
            polynomials = np.column_stack(list(map(fleishman, skewness, self.tail_weight * skewness**2)))
            intermediate = intermediate_correlations(correlations, polynomials)
            # Barely positive definite is not enough: one factor would then be a function of the others.
            if np.linalg.eigvalsh(intermediate - _LEAST_VARIANCE_KEPT * correlations)[0] > 0:
                return polynomials, intermediate
            skewness = 0.9 * skewness
        raise PylinaError(
            "world='bent-scales' cannot skew factors that correlate as highly as these. "
            "Give smaller effects or fewer edges."
        )


class Subgroup(Linear):
    """An unrecorded minority, whose disturbances have other means and a wider spread. Its effects are everyone's."""

    refuses = ("lagged_edges",)

    def __init__(self, rng: Rng, q: int) -> None:
        self.share = rng.uniform(0.08, 0.3)
        self.shifts = _either_sign(rng, 1.0, 2.5, q)
        self.spread = rng.uniform(1.0, 1.3)

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        is_member = rng.random(disturbances.shape[1]) < self.share
        mixture = np.where(is_member, self.shifts[:, None] + self.spread * disturbances, disturbances)
        return super().factors(rng, direct, mixture)


class Selected(Linear):
    """Those who score highest on an entrance test, which measures one factor or a sum of two, with a little error."""

    refuses = ("lagged_edges",)

    def __init__(self, rng: Rng, q: int) -> None:
        self.sampled_share = rng.uniform(0.2, 0.6)
        self.tested = rng.permutation(q)[: rng.integers(1, 3)]
        self.weights = _either_sign(rng, 0.5, 1.0, len(self.tested))
        self.error_sd = rng.uniform(0.1, 0.3)

    def sample(self, rng: Rng, factors: Floats, rows: int) -> Indices:
        true_score = standardised(standardised(factors[self.tested].T) @ self.weights)
        test_score = true_score + rng.normal(0, self.error_sd, len(true_score))
        return np.sort(np.argsort(test_score)[-rows:])  # in rank order, the rows would look like a series


class GeneralFactor(Linear):
    """One unmeasured lognormal cause acts on every factor."""

    def __init__(self, rng: Rng, q: int) -> None:
        self.log_sd = rng.uniform(0.4, 0.7)
        self.effects = _either_sign(rng, 0.5, 1.5, q)

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        general = standardised(rng.lognormal(0, self.log_sd, len(disturbances[0])))
        return super().factors(rng, direct, disturbances + np.outer(self.effects, general))


class UnevenSpread(Linear):
    """A disturbance is multiplied by 1 + k tanh(z), where z is the standardised sum of what the causes contribute."""

    refuses = ("lagged_edges",)

    def __init__(self, rng: Rng, q: int) -> None:
        self.unevenness = _either_sign(rng, 0.3, 0.7, q)

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        factors = np.zeros_like(disturbances)
        for j in causal_order(to_graph(direct != 0)):
            expected = direct[j] @ factors
            spread = 1 + self.unevenness[j] * np.tanh(standardised(expected))
            factors[j] = expected + disturbances[j] * spread / np.sqrt(np.mean(spread**2))
        return factors


class Curved(Linear):
    """A cause acts through z + k √(¼ + z²) in place of its standard score z, so its effect steepens or levels off.

    The slope runs from 1 - k to 1 + k. It never changes sign, and is 1 at the cause's mean.
    """

    refuses = ("lagged_edges",)

    def __init__(self, rng: Rng, q: int) -> None:
        self.curvature = _either_sign(rng, 0.5, 1.0, (q, q))

    def factors(self, rng: Rng, direct: Floats, disturbances: Floats) -> Floats:
        factors, bends = np.zeros_like(disturbances), np.zeros_like(disturbances)
        for j in causal_order(to_graph(direct != 0)):
            factors[j] = direct[j] @ factors + (direct[j] * self.curvature[j]) @ bends + disturbances[j]
            bends[j] = factors[j].std() * np.hypot(0.5, standardised(factors[j]))
        return factors


MECHANISMS: dict[World, type[Linear]] = {
    "plain": Linear,
    "bent-scales": BentScales,
    "subgroup": Subgroup,
    "selected": Selected,
    "general-factor": GeneralFactor,
    "uneven-spread": UnevenSpread,
    "curved": Curved,
}


def _either_sign(rng: Rng, smallest: float, largest: float, shape: int | tuple[int, int]) -> Floats:
    return rng.choice([-1, 1], shape) * rng.uniform(smallest, largest, shape)
