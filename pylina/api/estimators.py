"""Estimators in the style of scikit-learn and lingam. They only call `lina`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pylina.api.fit import record_of
from pylina.api.lina import lina
from pylina.base.errors import PylinaError, suggestion
from pylina.base.threads import single_threaded
from pylina.base.types import (
    Align,
    Careless,
    Data,
    DensityName,
    Engine,
    Floats,
    Lags,
    Method,
    Missing,
    MissingCodes,
    ModelLike,
    Ordered,
    TableLike,
)
from pylina.data.columns import to_numbers
from pylina.data.names import locate
from pylina.data.sources import gather
from pylina.pipeline import dummies, refit
from pylina.pipeline.measuring import measure_again
from pylina.pipeline.options import as_fitted
from pylina.pipeline.scoring import Scorer
from pylina.spec.model import from_clusters, to_syntax

Self = TypeVar("Self", bound="_Estimator")
Pattern: TypeAlias = ArrayLike | pd.DataFrame
Tables: TypeAlias = Data | Sequence[TableLike]


class _Estimator:
    def __init__(
        self,
        model: ModelLike | Pattern | Sequence[str | Pattern] | None = None,
        *,
        method: Method = "search",
        engine: Engine = "auto",
        missing: Missing = "listwise",
        seed: int = 0,
        covariates: Sequence[str] = (),
        tiers: Sequence[Sequence[str]] = (),
        align: Align = "auto",
        na_values: MissingCodes | None = None,
        density: DensityName | None = None,
        lambda1: float | None = None,
        lambda2: float | None = None,
        lambda3: float | None = None,
        threshold: float | None = None,
        ordered: Ordered = "auto",
        careless: Careless = "screen",
        exogenous: Sequence[str] = (),
        lags: Lags = 0,
        time: str | None = None,
        cluster: str | None = None,
    ) -> None:
        self.model, self.method, self.engine, self.missing, self.seed = model, method, engine, missing, seed
        self.covariates, self.tiers, self.align, self.na_values = covariates, tiers, align, na_values
        self.density, self.threshold = density, threshold
        self.lambda1, self.lambda2, self.lambda3 = lambda1, lambda2, lambda3
        self.ordered, self.careless, self.exogenous = ordered, careless, exogenous
        self.lags, self.time, self.cluster = lags, time, cluster

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {name: own.default for name, own in inspect.signature(type(self)).parameters.items()}
        if "_cfas" in state:  # fitted by 0.1.0, which treated every item as continuous
            state["_scorers"] = [Scorer(cfa, {}) for cfa in state.pop("_cfas")]
        vars(self).update({**defaults, "ordered": False, **state})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self: Self, **params: Any) -> Self:
        for name, value in params.items():
            if name not in self.get_params():
                raise PylinaError(
                    f"'{name}' is not a parameter of {type(self).__name__}.{suggestion(name, self.get_params())}"
                )
            setattr(self, name, value)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags, TransformerTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False), transformer_tags=TransformerTags())

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        changed = [
            f"{name}={value!r}" for name, value in self.get_params().items() if value is not defaults[name].default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _fit(self: Self, data: Any, group: str | None) -> Self:
        options = self.get_params()
        self.result_ = lina(_as_syntax(options.pop("model"), data, group), data, group=group, **options)
        self.factor_names_ = list(self.result_.adjacency.index)
        self.adjacency_matrix_ = self.result_.adjacency.to_numpy()
        self.causal_order_ = [self.factor_names_.index(name) for name in self.result_.causal_order]
        domains = record_of(self.result_).workings.domains
        with single_threaded():
            measured = measure_again(domains, as_fitted(self.result_.options))
        self._scorers = [Scorer.of(own) for own in measured]
        return self

    def _transform(self, data: Any, group: str | None) -> Floats:
        if not hasattr(self, "result_"):
            raise PylinaError(f"This {type(self).__name__} is not fitted yet. Call fit() first.")
        source = gather(data, group, self.result_.options["na_values"])
        source = dummies.with_columns(source, record_of(self.result_).workings.codings)
        known = {str(domain.label): m for m, domain in enumerate(record_of(self.result_).workings.domains)}
        scores, alignment = (
            np.full((len(source.index), len(self.factor_names_)), np.nan),
            refit.alignment_of(record_of(self.result_)),
        )
        for part in source.parts:
            if (m := known.get(str(part.label))) is None:
                raise PylinaError(f"The domain '{part.label}' was not in the data that this estimator was fitted to.")
            scorer, header = self._scorers[m], [str(name) for name in part.table.columns]
            raw = np.column_stack(
                [to_numbers(part.table.iloc[part.rows, locate(x, header)], x) for x in scorer.cfa.model.columns]
            )
            own = scorer.score_rows(raw) * [match.sign for match in alignment[m]]
            if self.result_.options["missing"] == "listwise":
                own[np.isnan(raw).any(axis=1)] = np.nan
            columns = [self.factor_names_.index(match.shared) for match in alignment[m]]
            scores[part.rows[:, None] + part.offset, columns] = own
        return scores


class LiNA(_Estimator):
    """LiNA for one domain.

    Parameters
    ----------
    model : str, array or None
        lavaan syntax; a 0/±1 pattern of loadings, with a row per column of the data and a column per factor; or None to
        find the factors. The other parameters are those of `lina`.

    Attributes
    ----------
    adjacency_matrix_ : array
        Row = effect, column = cause, as in DirectLiNGAM.
    causal_order_ : list of int
    factor_names_ : list of str
    result_ : Fit

    Examples
    --------
    >>> import numpy as np, pylina
    >>> X = pylina.simulate(factors=3).data.to_numpy()
    >>> pylina.LiNA(np.repeat(np.eye(3), 2, axis=0)).fit(X).transform(X).shape
    (1000, 3)
    """

    def fit(self, X: TableLike, y: Any = None) -> LiNA:
        """`y` is ignored, as in scikit-learn's transformers."""
        if isinstance(X, Mapping):
            raise PylinaError("LiNA takes one table. For several domains use MDLiNA.")
        if np.ndim(y) == 2 and len(y) != np.shape(cast(Any, X))[0]:
            raise PylinaError(
                "Give the loading pattern to the constructor: LiNA(pattern).fit(X). No scales are needed."
            )
        return self._fit(X, None)

    def transform(self, X: TableLike) -> Floats:
        """Bartlett scores of new rows, in the order of `factor_names_`."""
        return self._transform(X, None)

    def fit_transform(self, X: TableLike, y: Any = None) -> Floats:
        return self.fit(X, y).transform(X)


class MDLiNA(_Estimator):
    """MD-LiNA: one graph for several domains.

    `X` is a list or dict of tables, one per domain, or one table with a `group` column. `model` may be a list or dict
    too. Parameters and attributes are those of `LiNA`, plus `adjacency_matrices_`, with each domain's effects.
    """

    def fit(self, X: Tables, y: Any = None, *, group: str | None = None) -> MDLiNA:
        if group is None and not isinstance(X, Mapping | list | tuple):
            raise PylinaError("MDLiNA takes a list or dict of tables, one per domain, or one table and group=.")
        self._fit(_keyed(X), group)
        edges, place = self.result_.domain_edges, self.factor_names_.index
        labels = [domain.label for domain in record_of(self.result_).workings.domains]
        self.adjacency_matrices_ = np.zeros((len(labels), *self.adjacency_matrix_.shape))
        for edge in edges[~edges["confounded"]].itertuples():
            self.adjacency_matrices_[labels.index(edge.domain), place(edge.effect), place(edge.cause)] = edge.estimate
        return self

    def transform(self, X: Tables) -> Floats:
        """Bartlett scores of new rows from the fitted domains. A list or dict of tables is stacked in its order."""
        several = isinstance(X, Mapping | list | tuple) or not hasattr(self, "result_")
        return self._transform(_keyed(X), None if several else self.result_.options["group"])

    def fit_transform(self, X: Tables, y: Any = None, *, group: str | None = None) -> Floats:
        return self.fit(X, y, group=group).transform(X)


def _keyed(values: Any) -> Any:
    return dict(enumerate(values)) if isinstance(values, list | tuple) else values


def _as_syntax(model: Any, data: Any, group: str | None) -> Any:
    """Turn loading patterns into lavaan syntax, and leave anything else to `lina`."""
    if isinstance(model, list | tuple) and all(isinstance(own, str) or np.ndim(own) == 2 for own in model):
        model = _keyed(model)
    if not isinstance(model, Mapping) and not _is_pattern(model):
        return model
    syntax = {}
    for part in gather(data, group, None).parts:
        own = model.get(part.label, model.get(str(part.label))) if isinstance(model, Mapping) else model
        columns = [str(name) for name in part.table.columns if str(name) != group]
        syntax[part.label] = _from_pattern(own, columns) if _is_pattern(own) else own
    given = {label: text for label, text in syntax.items() if text is not None}
    return given if len(syntax) > 1 else next(iter(syntax.values()))


def _is_pattern(model: Any) -> bool:
    return isinstance(model, np.ndarray | pd.DataFrame | list | tuple)


def _from_pattern(pattern: Any, columns: list[str]) -> str:
    try:
        signs = np.asarray(pattern, dtype=float)
    except (TypeError, ValueError):
        signs = np.array(np.nan)
    if signs.ndim != 2 or not np.isin(signs, (-1, 0, 1)).all():
        raise PylinaError(
            "A loading pattern must be a matrix of 0, 1 and -1, with a row per item and a column per factor."
        )
    named = isinstance(pattern, pd.DataFrame)
    items = [str(name) for name in pattern.index] if named and not isinstance(pattern.index, pd.RangeIndex) else columns
    factors = [f"f{j + 1}" for j in range(signs.shape[1])]
    if named and not isinstance(pattern.columns, pd.RangeIndex):
        factors = [str(name) for name in pattern.columns]
    if len(items) != len(signs):
        raise PylinaError(
            f"The loading pattern has {len(signs)} rows, but the data have {len(items)} columns. They must match."
        )
    if not signs.any(axis=0).all():
        raise PylinaError("A column of the loading pattern is all zero. Give each factor its items.")
    # The first item sets a factor's sign, so one with +1 goes first.
    clusters = {
        f: [items[k] for k in np.argsort(own != 1, kind="stable") if own[k]]
        for f, own in zip(factors, signs.T, strict=True)
    }
    return to_syntax(from_clusters(clusters).terms)
