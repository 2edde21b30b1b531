"""What `fit_panel` takes and gives. A matrix over factors has the effect in its row and the cause in its column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from pylina.base.types import Floats, Indices, Mask

Assumption = Literal[
    "equal loadings over waves",
    "equal lags over waves",
    "no traits",
    "equal loadings over groups",
    "equal lags over groups",
]


@dataclass(frozen=True)
class Panel:
    """A wide table, in the items' own units, with NaN where an answer is missing."""

    values: Floats  # (people, waves, columns), with the columns of `layout.repeated_columns(model)`
    names: Sequence[Sequence[str]]  # (waves, columns): what the user's table calls each
    exogenous: Floats | None = None  # (people, `model.exogenous`)
    ordinal: Mask | None = None  # per repeated column. With any, the estimator is WLSMV
    weights: Floats | None = None  # sampling weights, on any scale
    groups: Indices | None = None  # each person's group, numbered from 0
    group_names: Sequence[str] = ()  # for messages


@dataclass(frozen=True)
class PanelOptions:
    traits: bool = True  # False gives the CLPM, as two waves always do
    equal_loadings: bool = True  # over waves
    equal_lags: bool = True
    groups_share_loadings: bool = True
    groups_share_lags: bool = False
    tests: bool = True  # False skips the fit indices and the comparisons, as a bootstrap would


@dataclass(frozen=True)
class Estimate:
    """Arrays of one shape. The standard errors are robust, and 0 for what the model fixes."""

    value: Floats
    se: Floats

    @property
    def p(self) -> Floats:
        """Two-sided, by Wald's z; NaN for what the model fixes."""
        return 2 * special.ndtr(-np.abs(self.value) / np.where(self.se > 0, self.se, np.nan))


@dataclass(frozen=True)
class Lags:
    """The effects of the states on the states of the next wave."""

    raw: Estimate  # (factors, factors), in the units of each factor's marker item; the mean over the waves
    standardised: Estimate  # by the states' variances, pooled over the waves
    raw_by_wave: Estimate  # (waves - 1, factors, factors); the first is from wave 1 to wave 2
    standardised_by_wave: Estimate


@dataclass(frozen=True)
class GroupEstimates:
    """One group's results. Wide columns run wave by wave, and end with the exogenous ones."""

    people: int
    lags: Lags
    has_trait: Mask  # per factor; False in the CLPM, and where a trait was dropped
    trait_cov: Estimate  # (factors, factors), with the part that the exogenous columns explain
    trait_corr: Estimate  # NaN for a factor whose stable part has no variance
    icc: Estimate  # (factors): the trait's share of the variance, pooled over the waves
    state_cov: Floats  # (waves, factors, factors)
    innovation_cov: Estimate  # (factors, factors), the mean over the waves after the first
    innovation_corr: Estimate
    innovation_partial: Estimate  # partial correlations; `se ** 2` is their sampling variance
    innovation_slopes: Estimate  # of each standardised innovation on those before it in the model
    exogenous_raw: Estimate  # (1, factors, exogenous) on the traits; in the CLPM (waves, factors, exogenous)
    exogenous_standardised: Estimate
    loadings: Floats  # (waves, columns, factors), standardised
    error_variances: Floats  # (waves, columns), as shares of each column's variance
    implied_mean: Floats  # (wide columns). An ordinal item's latent response has mean 0 and variance 1
    implied_cov: Floats
    thresholds: tuple[Floats, ...]  # per wide column, on that scale; empty for a continuous one


@dataclass(frozen=True)
class Scores:
    """Regression scores from all of a person's answers, centred in each group; NaN for a person with none."""

    traits: Floats  # (people, factors)
    states: Floats  # (people, waves, factors). A missed wave is predicted from the others

    @property
    def factors(self) -> Floats:
        return self.traits[:, None] + self.states


@dataclass(frozen=True)
class Comparison:
    """A scaled χ² difference test. A small p speaks against the assumption; it is NaN if a model failed."""

    assumption: Assumption
    assumed: bool  # whether the fitted model makes it
    chisq: float
    df: int
    p: float
    cfi_change: float  # with the assumption less without it
    rmsea_change: float


@dataclass(frozen=True)
class Parameter:
    """A row of lavaan's parameter table, under the names of `LavaanModel.syntax`."""

    group: int
    lhs: str
    op: str
    rhs: str
    value: float
    se: float
    slot: int  # rows with the same slot are one parameter; -1 where the value is fixed


@dataclass(frozen=True)
class PanelFit:
    factors: tuple[str, ...]  # the model's factors, and then its repeated covariates
    columns: tuple[str, ...]  # the repeated columns
    exogenous: tuple[str, ...]
    options: PanelOptions  # as fitted, so with no traits where there are two waves
    estimator: Literal["MLR", "WLSMV"]
    ordinal: Mask  # per repeated column, as fitted
    converged: bool
    proper: bool  # False if a covariance matrix of the solution is still impossible; an alert names it
    groups: tuple[GroupEstimates, ...]
    scores: Scores
    indices: dict[str, float]  # lavaan's `.scaled` ones, under the names of `indices.from_chisq`
    comparisons: tuple[Comparison, ...]
    free_lags: tuple[Lags, ...] | None  # per group, from the comparison model whose lags differ by wave
    # Per group, before the traits were held to the proper region; None if they lay in it. The standard errors of a
    # model without a trait take its absence for certain, so a lagged effect should stand in both.
    unbounded_lags: tuple[Lags, ...] | None
    exact_columns: tuple[str, ...]  # the single columns whose error the model leaves at 0 by default
    lags_with_error: tuple[Lags, ...] | None  # per group, if those had error; None if that was not or cannot be fitted
    parameters: tuple[Parameter, ...]  # without the intercepts
    lavaan: LavaanModel
    repairs: tuple[str, ...]  # those of the notes that say how the model was held to possible values
    notes: tuple[str, ...]  # the serious ones are `Alert`s


@dataclass(frozen=True)
class LavaanModel:
    """For `lavaan::lavaan(syntax, data, ...)` with the `options`.

    The caller adds `sampling.weights`, and `group` with `group.label` in the order of the groups' numbers.
    """

    syntax: str
    syntax_with_starts: str  # starts at the estimates, for a model in which lavaan loses its way
    options: dict[str, str | bool | list[str]]
    columns: tuple[str, ...]  # the wide columns in the syntax. A name that lavaan cannot read has been replaced
    names: tuple[str, ...]  # what the user's table calls those columns
    obstacle: str | None  # why lavaan will refuse these data, if it will
