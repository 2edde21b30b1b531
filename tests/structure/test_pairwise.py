"""The rival densities of one edge: their gradients, their likelihood, and who wins in each one's own world."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from pylina.base.numeric import standardised
from pylina.evidence import skew_rivals
from pylina.structure import single_source
from pylina.structure.inputs import Scores
from pylina.structure.pairwise import cross_table, explanations
from pylina.structure.pairwise.candidates import Candidates, LogMarginals
from pylina.structure.pairwise.marginal_likelihood import fit
from pylina.structure.pairwise.table_stack import TableStack

ERROR_COV = np.array([[0.15, 0.03], [0.03, 0.25]])
FAMILIES = {
    "arrow": explanations.arrow,
    "curved": explanations.curved_reverse,
    "curved, Gaussian": lambda table: explanations.curved_reverse(table, has_shapes=False),
    "uneven": explanations.uneven_reverse,
    "one source": lambda table: explanations.one_source(table, np.array([0.4])),
    "bent": explanations.bent_scales,
    "unstructured": explanations.unstructured,
}


def table_of(cause, effect, rng):
    factors = standardised(np.column_stack([cause, effect]))
    scores = factors + rng.multivariate_normal([0, 0], ERROR_COV, len(factors))
    return cross_table.from_scores(scores, np.corrcoef(factors.T), ERROR_COV, np.ones(len(factors)))


def gaussian_pair(rng, rows=4000):
    return rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows).T


@pytest.fixture(scope="module")
def gaussian_table():
    rng = np.random.default_rng(0)
    return TableStack.of([table_of(*gaussian_pair(rng), rng)])


def log_density(family, parameters):
    """In the first table of the family's stack."""
    logs, jacobian = family.log_density(parameters[None], np.arange(1))
    return logs[0], jacobian[0]


@pytest.mark.parametrize("name", FAMILIES)
def test_jacobians_match_numerical_ones(gaussian_table, name):
    family = FAMILIES[name](gaussian_table)
    parameters = np.random.default_rng(1).normal(0, 0.1, len(family.prior_sd))
    central = np.abs([gaussian_table.cause[0], gaussian_table.effect[0]]).max(axis=0) < 3
    steps = 1e-3 * np.eye(len(parameters))
    numerical = [
        (log_density(family, parameters + h)[0] - log_density(family, parameters - h)[0]) / 2e-3 for h in steps
    ]
    jacobian = log_density(family, parameters)[1]
    np.testing.assert_allclose(jacobian[:, central], np.array(numerical)[:, central], rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_starts_at_the_normal_density(gaussian_table, name):
    family, r = FAMILIES[name](gaussian_table), gaussian_table.correlation.item()
    points = np.column_stack([gaussian_table.cause[0], gaussian_table.effect[0]])
    expected = special.softmax(stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).logpdf(points))
    masses = special.softmax(log_density(family, np.zeros(len(family.prior_sd)))[0])
    np.testing.assert_allclose(masses, expected, atol=2e-5)


def test_the_cells_have_the_probabilities_that_the_rows_show():
    rng = np.random.default_rng(0)
    table = TableStack.of([table_of(*gaussian_pair(rng, 400_000), rng)])
    masses = special.softmax(log_density(explanations.arrow(table), np.zeros(23))[0] + np.log(cross_table.AREAS))
    expected = 400_000 * table.cell_likelihoods(masses[None, None])[0, 0]
    misfit = ((table.counts[0] - expected) ** 2 / expected)[expected > 20]
    assert misfit.mean() == pytest.approx(1, abs=0.2)  # Pearson's χ² per cell


def test_skewed_errors_have_their_moments():
    below = cross_table._error_cdf(errors := np.linspace(-12, 12, 4801), -1.2)
    middles = (errors[1:] + errors[:-1]) / 2
    np.testing.assert_allclose([np.diff(below) @ middles**k for k in (1, 2, 3)], [0, 1, -1.2], atol=1e-3)


def plain(rng):
    cause = rng.gamma(2, size=4000)
    return cause, 0.5 * cause + rng.uniform(-2, 2, 4000)


def bent(rng):
    x, y = gaussian_pair(rng)
    return np.exp(0.45 * x), np.exp(0.2 * y)


def subgroup(rng):
    return gaussian_pair(rng) + np.outer([2.5, 1.0], rng.random(4000) < 0.2)


def curved(rng):
    effect = rng.normal(size=4000)
    return np.tanh(effect + 0.8) + 0.4 * rng.normal(size=4000), effect


def uneven(rng):
    effect = rng.normal(size=4000)
    return 0.6 * effect + np.exp(0.35 * effect) * rng.normal(size=4000), effect


@pytest.mark.parametrize(
    ("world", "winner"),
    [(plain, "arrow"), (bent, "bent"), (subgroup, "one source"), (curved, "curved, Gaussian"), (uneven, "uneven")],
)
def test_each_explanation_wins_in_its_own_world(world, winner):
    rng = np.random.default_rng(0)
    table = TableStack.of([table_of(*world(rng), rng)])
    marginals = {name: fit(table, family(table)).log_marginal for name, family in FAMILIES.items()}
    marginals["one source"] = Candidates(table).one_source()
    assert max(marginals, key=marginals.get) == winner


@pytest.mark.parametrize("world", [plain, bent, subgroup, curved, uneven])
def test_the_shortcuts_reach_the_maxima_of_cold_starts(world):
    rng = np.random.default_rng(0)
    table = TableStack.of([table_of(*world(rng), rng)])
    candidates = Candidates(table)
    from_every_angle = max(
        fit(table, explanations.one_source(table, angle)).log_marginal for angle in np.arange(12)[:, None] / 4
    )
    assert candidates.one_source() == pytest.approx(from_every_angle, abs=0.3)
    assert candidates.bent_scales() == pytest.approx(fit(table, explanations.bent_scales(table)).log_marginal, abs=0.3)


@pytest.mark.parametrize("explanation", [Candidates.arrow, Candidates.unstructured, *skew_rivals.RIVALS.values()])
def test_a_table_gets_the_same_result_in_a_stack_as_alone(explanation):
    rng = np.random.default_rng(0)
    worlds = [plain, bent, subgroup, curved, uneven]
    tables = [table_of(*np.array(world(rng))[:, :rows], rng) for rows in (60, 4000) for world in worlds]
    alone = [LogMarginals([table]).of(explanation).item() for table in tables]
    np.testing.assert_allclose(LogMarginals(tables).of(explanation), alone, atol=0.05)


def test_the_odds_from_other_links_have_their_closed_form():
    a = skew_rivals.CONCENTRATION
    leads = np.array([[50.0, -50.0, 0.0, 50.0], [50.0, -50.0, 0.0, -50.0]])
    expected = np.log([(2 + a) / a, a / (2 + a), 1, 1])
    np.testing.assert_allclose(skew_rivals.log_odds(leads), expected, atol=0.01)
    prior = stats.beta(a, a).pdf
    moments = [integrate.quad(lambda p, k=k: p**k * (p * np.e + 1 - p) * prior(p), 0, 1)[0] for k in (0, 1)]
    assert skew_rivals.log_odds(np.ones((1, 1)))[0] == pytest.approx(special.logit(moments[1] / moments[0]), abs=0.01)


@pytest.mark.parametrize("factors", [2, 5, 12])
def test_a_single_source_is_seen_only_where_it_is(factors):
    def evidence(seed, shift):
        rng = np.random.default_rng(seed)
        direction = rng.choice([-1, 1], factors) / np.sqrt(factors)
        values = standardised(rng.normal(size=(1500, factors)) + np.outer(rng.random(1500) < 0.2, shift * direction))
        scores = Scores(values, np.cov(values.T), 0 * np.eye(factors), np.ones(factors), np.arange(factors), 1500)
        return single_source.log_bayes_factor(scores, 1.0)

    assert np.mean([evidence(seed, 0) > 3 for seed in range(40)]) <= 0.05
    assert min(evidence(seed, 3) for seed in range(10)) > 3
