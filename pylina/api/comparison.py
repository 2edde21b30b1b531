"""`compare` and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pylina.api.fit import Fit, record_of
from pylina.base.errors import PylinaError, one_of
from pylina.base.threads import single_threaded
from pylina.base.types import FilePath
from pylina.output.plot_options import PlotOptions
from pylina.output.summary import summarise_comparison
from pylina.pipeline.postfit import theory_tests
from pylina.results.comparison import FOUND, ComparisonRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonRecord):
    """What `compare` found.

    Attributes
    ----------
    paths : DataFrame
        A row per path of each theory: theory, cause, effect and verdict. That is "agrees", "reversed", "absent", "open"
        where the data cannot tell, or "missing" for a firm link that the theory lacks. The evidence is in estimate, se,
        reason and gap, by which the best graph with the path leads the best without. partial and partial_se are as in
        `Fit.edges`. Report them for a missing link, whose estimate may be the slope of a guessed direction. A firm link
        is direct only given what was measured, so an unmeasured cause can make a link missing too.
    graphs : DataFrame
        A row per theory, and one for the found graph: the whole SEM's fit indices and bic, and the gap to the found
        graph's score. equivalent_to names the other graphs that imply the same covariances, and told_apart says whether
        pylina can tell it from them: "yes", "partly" or "no".
    notes : list of str
    covariates : list of str
        The nodes that are observed.
    """

    def summary(self) -> str:
        return summarise_comparison(self)

    def plot(
        self, path: FilePath | None = None, *, theory: str | None = None, ax: Axes | None = None, **look: Any
    ) -> Figure:
        """Draw a theory's paths by their verdicts. It takes the layout, positions, labels and sizes of `Fit.plot`."""
        from pylina.output.drawing import content, plots

        names = [name for name in self.graphs.index if name != FOUND]
        chosen = names[0] if theory is None and len(names) == 1 else one_of("theory", theory, names)
        diagram = content.of_verdicts(self.paths[self.paths["theory"] == chosen], self.covariates)
        return plots.plot_diagram(diagram, path, ax, PlotOptions(**look))

    def __repr__(self) -> str:
        return self.summary()


def compare(fit: Fit, theory: FilePath | Mapping[str, FilePath] | None = None) -> Comparison:
    """Test a theory's paths against the data, and set rival theories side by side.

    Parameters
    ----------
    fit : Fit
    theory : str, path or dict, optional
        '~' lines or a file of them, or a dict of these by name. By default, the model's own '~' lines. A theory holds
        only what it writes: two nodes that it does not join, by '~' or '~~', are not directly related.

    Examples
    --------
    >>> import pylina
    >>> truth = pylina.simulate(factors=2, seed=1)
    >>> fit = pylina.lina(truth.model, truth.data)
    >>> sorted(pylina.compare(fit, {"one way": "f1 ~ f2", "the other": "f2 ~ f1"}).paths.verdict)
    ['agrees', 'reversed']
    """
    record = record_of(fit, "compare")
    record.refuse_panel("compare()")
    theories = {str(name): text for name, text in theory.items()} if isinstance(theory, Mapping) else {"theory": theory}
    if not theories or FOUND in theories:
        raise PylinaError(f"Give at least one theory, and call none '{FOUND}', which names the data's own graph.")
    with single_threaded():
        return Comparison(**vars(theory_tests.compare(record, theories)))
