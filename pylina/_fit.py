"""The result of `lina`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pylina._errors import PylinaError, counted
from pylina._types import Label
from pylina.data.domains import Domain
from pylina.spec.model import Term, to_syntax
from pylina.structure.graphs import total_effects

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pylina.inference.bootstrap import Bootstrap


@dataclass(frozen=True, eq=False)
class Measurement:
    """How well the items measure the factors. With several domains, each table's index starts with the domain.

    Attributes
    ----------
    indices : DataFrame
        A row per domain: n, chisq, df, pvalue, cfi, tli, rmsea and srmr.
    reliability : DataFrame
        A row per factor: its number of items, McDonald's omega, the reliability of its scores, and its VIF.
    correlations : DataFrame
        Between the factors.
    invariance : DataFrame or None
        The configural and the metric model, where the domains have the same measurement model.
    """

    indices: pd.DataFrame
    reliability: pd.DataFrame
    correlations: pd.DataFrame
    invariance: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Record:
    """What a fit keeps so that it can be resampled, exported and checked."""

    domains: list[Domain]
    constraints: list[tuple[Term, ...]]  # per domain, the measurement terms with what the CFA had to add
    diagnostics: pd.DataFrame
    disturbances: pd.DataFrame  # standardised; same shape as the scores


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A causal graph among factors, made by `lina` or `load`.

    Attributes
    ----------
    edges : DataFrame
        A row per edge: cause, effect, estimate (standardised), se, direction ("supported", "undetermined" or
        "assumed"), and the evidence for that label in reason, gap, z and p_independent. With several domains,
        p_heterogeneity tests whether the effect is the same in all.
    domain_edges : DataFrame
        The same edges with each domain's estimate.
    adjacency : DataFrame
        B; row = effect, column = cause.
    causal_order : list of str
    loadings : DataFrame
        Standardised; items by factors.
    scores : DataFrame
        Bartlett scores, with the input's index. A row that was dropped is NaN.
    alignment : DataFrame
        H, with how each domain's factor was matched and what it is tied with.
    engine : {"lavaan", "native"}
    measurement : Measurement
    notes : list of str
    options, versions : dict
        The arguments, the seed among them, and the versions of the packages that made the fit.
    """

    edges: pd.DataFrame
    domain_edges: pd.DataFrame
    adjacency: pd.DataFrame
    causal_order: list[str]
    loadings: pd.DataFrame
    scores: pd.DataFrame
    alignment: pd.DataFrame
    engine: str
    measurement: Measurement
    notes: list[str]
    options: dict[str, Any]
    versions: dict[str, str]
    _record: Record

    @property
    def model(self) -> str | dict[Label, str]:
        """The model in lavaan syntax; a dict by domain where the domains' models differ."""
        texts = {domain.label: to_syntax(domain.model.terms) for domain in self._record.domains}
        return texts if len(set(texts.values())) > 1 else next(iter(texts.values()))

    def summary(self) -> str:
        """Failed checks, the graph, the measurement model and the notes, as text."""
        from pylina.output.summary import summarise

        return summarise(self)

    def total_effects(self) -> pd.DataFrame:
        """The sum over all paths of the products of effects; row = effect, column = cause."""
        return pd.DataFrame(total_effects(self.adjacency.to_numpy()), self.adjacency.index, self.adjacency.columns)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str = "graph",
        items: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        path : str or path, optional
            Also write the picture to this .png, .pdf or .svg file.
        kind : {"graph", "domains", "qq"}
            The path diagram, the effects by domain, or normal Q-Q plots of the disturbances.
        items : bool
            Show the items in the path diagram.
        ax : Axes, optional
            Draw the path diagram or the effects by domain into these axes.
        """
        from pylina.output.plots import plot_fit

        return plot_fit(self, path, kind, items, ax)

    def report(self, path: str | os.PathLike[str], *, bootstrap: Bootstrap | None = None) -> None:
        """Write one self-contained HTML page, with the results of a `bootstrap` if one is given."""
        from pylina.output.report import write_report

        write_report(self, path, bootstrap)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit, its rows of data included, to a file that `pylina.load` opens."""
        from pylina.output.store import save

        save(self, path)

    def to_lavaan(self, domain: Label | None = None) -> str:
        """The whole SEM for `lavaan::sem`, or that of one domain. Its p-values ignore the search."""
        from pylina.output.sem import to_lavaan

        return to_lavaan(self, domain)

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language. Undetermined arrows are dashed."""
        from pylina.output.export import to_dot

        return to_dot(self)

    def to_dagitty(self) -> str:
        """The graph in dagitty's syntax. It has every edge as found, the undetermined ones too."""
        from pylina.output.export import to_dagitty

        return to_dagitty(self)

    def to_networkx(self) -> networkx.DiGraph:
        """The graph, with the columns of `edges` as edge attributes and the estimate as the weight."""
        from pylina.output.export import to_networkx

        return to_networkx(self)

    def __repr__(self) -> str:
        supported = (self.edges["direction"] == "supported").sum()
        sizes = f"{counted(len(self.adjacency), 'node')}, {counted(len(self.edges), 'edge')}, {supported} supported"
        return f"<pylina fit: {sizes}; see .summary()>"

    def _repr_html_(self) -> str:
        from pylina.output.report import notebook_view

        return notebook_view(self)


def require_fit(fit: Any, function: str) -> None:
    if not isinstance(fit, Fit):
        raise PylinaError(f"{function}() takes the result of lina() or load(), not a {type(fit).__name__}.")


def diagnose(fit: Fit) -> pd.DataFrame:
    """Check each assumption behind a fit.

    Returns
    -------
    DataFrame
        A row per check: check, passed, finding, and advice where it failed.

    Examples
    --------
    >>> import pylina
    >>> truth = pylina.simulate(noise="gaussian")
    >>> checks = pylina.diagnose(pylina.lina(truth.model, truth.data))
    >>> bool(checks.set_index("check").passed["non-Gaussianity"])
    False
    """
    require_fit(fit, "diagnose")
    return fit._record.diagnostics.copy()


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. This needs no R, and runs no code from the file."""
    from pylina.output import store

    return store.load(path)
