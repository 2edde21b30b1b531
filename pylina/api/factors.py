"""`find_factors` and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from pylina.base.errors import one_of, warn_of_alerts
from pylina.base.threads import single_threaded
from pylina.base.types import Careless, Data, Levels, Missing, MissingCodes, Ordered, Route
from pylina.data.imputed_sets import unstack
from pylina.data.sources import gather, with_worded_answers
from pylina.output.summary import summarise_factors
from pylina.pipeline.discovery.factor_search import search
from pylina.pipeline.options import checked
from pylina.results.factors import FactorsRecord


@dataclass(frozen=True, repr=False)
class Factors(FactorsRecord):
    """What `find_factors` found.

    Attributes
    ----------
    clusters : dict of str to list of str
        Each factor's items.
    model : str or dict
        lavaan syntax to edit and pass to `lina`; a dict of it by domain where the domains' items differ.
    unassigned : dict of str to str
        Items that fit no factor, each with the reason.
    notes : list of str
    """

    def summary(self) -> str:
        """The model, with everything else as comments, so that it can be saved as a model file."""
        return summarise_factors(self)

    def __repr__(self) -> str:
        return self.summary()


def find_factors(
    data: Data,
    group: str | None = None,
    *,
    method: Route = "triad",
    missing: Missing = "listwise",
    exclude: Sequence[str] = (),
    na_values: MissingCodes | None = None,
    seed: int = 0,
    ordered: Ordered = "auto",
    careless: Careless = "screen",
    levels: Levels | None = None,
) -> Factors:
    """Find the number of factors and their items.

    Parameters
    ----------
    data, group, missing, na_values, seed, ordered, careless, levels
        As in `lina`. ID, date and text columns are set aside with a note.
        Of stacked imputed sets, the first is used.
    method : {"triad", "esem"}
        Triad constraints, or lavaan's rotated exploratory factor analysis, which also gives cross-loadings.
    exclude : list of str
        Columns that are not items, such as age.

    Examples
    --------
    >>> import pylina
    >>> print(pylina.find_factors(pylina.simulate(factors=3, seed=1).data).model)
    f1 =~ x1 + x2
    f2 =~ x3 + x4
    f3 =~ x5 + x6
    """
    options = checked(
        group=group,
        missing=missing,
        covariates=exclude,
        na_values=na_values,
        seed=seed,
        ordered=ordered,
        careless=careless,
        levels=levels,
    )
    one_of("method", method, get_args(Route))
    source = with_worded_answers(gather(data, group, na_values), options.levels, None, options.covariates)
    source = unstack(source, None).source  # of imputed sets, the first
    with single_threaded():
        result = search(source, options, method)
    return Factors(**{**vars(result), "notes": warn_of_alerts([*source.notes, *result.notes])})
