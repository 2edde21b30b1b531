"""Check the assumptions behind a fit. Each check gives its faults, or else what it saw."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.numeric import correlation, relative_weights, standardised, thinning
from pylina.base.types import Floats
from pylina.evidence import disturbances, response_scales, statistics, unexplained
from pylina.evidence.case import Case
from pylina.evidence.direction import EdgeVerdict
from pylina.evidence.response_scales import MIMICS_ARROW
from pylina.evidence.shapes import OUTLIER_SHARE, Shapes
from pylina.evidence.statistics import ChiSquare, Pair
from pylina.evidence.theory import Ruling
from pylina.evidence.thresholds import LEVEL, SMALL_CORRELATION, SMALL_SHARE, STRICT_LEVEL, critical_z
from pylina.measurement import reliability
from pylina.measurement.cfa import Cfa
from pylina.measurement.measured import Measured
from pylina.measurement.scores import pure_items
from pylina.spec.model import from_clusters, to_syntax

# The customary limits of Hu and Bentler (1999) and of Browne and Cudeck (1993), at their lenient end.
_LEAST_CFI = 0.9
_LARGEST_MISFIT = 0.08  # for both RMSEA and SRMR
_LEAST_RELIABILITY = 0.7
_LARGEST_VIF = 10
_LARGEST_AUTOCORRELATION = 0.2
_LARGEST_TREND = 0.1  # as a share of the variance
_NEAR_UNIT_ROOT = 0.97
_MOST_ROWS = 5000  # for the tests on every unconnected pair, which look only for strong dependence
_NEED_NO_ROWS = ("CFA fit", "reliability", "pure items", "correlations", "VIF")

Finding = tuple[list[str], str]  # a check's faults, and what to say if it has none

_ADVICE = {
    "CFA fit": "Mend the measurement model first: drop weak items, or add cross-loadings or '~~'. find_factors() shows "
    "what the data suggest.",
    "reliability": "Add items or replace the weakest. Noisy scores hide the non-Gaussianity that arrows are read from.",
    "pure items": "Give each factor two items that load on nothing else. Model a shared error with '~~' or a "
    "cross-loading, or drop one of the items.",
    "response scales": "With ordered='auto' and three items per factor, pylina models such scales. Otherwise "
    "transform the items first.",
    "non-Gaussianity": "Directions between such factors need more rows, or outside knowledge through '~' or tiers.",
    "independence": "Look for a common cause that is missing from the model, and add it as a factor or covariate.",
    "linearity": "Plot the scores against each other, and transform the items of one factor.",
    "correlations": "If one of the two is randomised or fixed, pass it in exogenous. Otherwise require the edge with "
    "'~', or look for a common cause.",
    "VIF": "Merge or drop factors that the others nearly determine.",
    "outliers": "Check the rows with the most extreme scores for errors, and refit without them.",
    "autocorrelation": "If the rows follow each other in time, pass lags='auto', or more lags. If they sit in teams or "
    "persons, pass cluster=.",
    "required arrows": "Reconsider those '~' lines. compare(fit) sets each against the data.",
    "stationarity": "A trend or a slow drift makes any two series look related. Add time as an exogenous column, or "
    "fit the changes from row to row.",
}


@dataclass(frozen=True)
class _Checks:
    """One public method for each row of `diagnose`."""

    case: Case
    shapes: Shapes
    evidence: dict[tuple[int, int], EdgeVerdict]
    contradicted: Collection[tuple[int, int]]  # the required arrows that the data speak against

    def _domains(self) -> Iterator[tuple[str, Measured]]:
        """Each domain's measurement, after the words that name the domain in a message; none if it is the only one."""
        for label, measured in zip(self.case.labels, self.case.measured, strict=True):
            yield (f" in '{label}'" if len(self.case.labels) > 1 else ""), measured

    def _arrows_where(self, departs: Callable[[list[Pair]], bool]) -> list[str]:
        """The arrows whose two disturbances depart from the model, by a test on their scores.

        Drawn responses depart a little by themselves. So an arrow that beat a density with no structure is let off,
        as is one that is known to be wrong.
        """
        names = self.case.names
        return [
            f"{names[cause]} -> {names[effect]}"
            for (cause, effect), verdict in self.evidence.items()
            if not (verdict.confounded or verdict.over_unstructured > 0 or (cause, effect) in self.contradicted)
            and departs(self.shapes.disturbances.pairs(cause, effect))
        ]

    def cfa_fit(self) -> Finding:
        cfas = [(where, measured.reported) for where, measured in self._domains()]
        faults = self._improper()
        poor = [listed(failed) + where for where, cfa in cfas if (failed := _failed_indices(cfa.indices))]
        if poor:
            faults.append(f"The CFA fits poorly: {_first_three(poor)}")
        faults += [f"The CFA did not converge{where}" for where, cfa in cfas if not cfa.converged]
        lowest_cfi = min(cfa.indices["cfi"] for _, cfa in cfas)
        return faults, f"CFI is {lowest_cfi:.3f} or more"

    def _improper(self) -> list[str]:
        faults = []
        for where, measured in self._domains():
            cfa = measured.reported
            for group in measured.improper:
                names = [cfa.model.nodes[k] for k in group]
                what = f"the correlations of {listed(names)} are impossible together"
                if len(group) == 2:
                    what = f"{listed(names)} correlate at {cfa.factor_corr[group[0], group[1]]:.2f}"
                faults.append(f"The solution is improper{where}: {what}. {_advice_to_merge(cfa, group)}")
        return faults

    def reliability(self) -> Finding:
        values = self._by_factor(lambda measured: measured.reliabilities)
        low = [f"{name} ({value:.2f})" for name, value in values if value < _LEAST_RELIABILITY]
        lowest = min(value for _, value in values)
        return _fault(f"Score reliability is under {_LEAST_RELIABILITY} for", low), f"The lowest is {lowest:.2f}"

    def vif(self) -> Finding:
        values = self._by_factor(lambda measured: reliability.vif(measured.reported))
        high = [f"{name} ({value:.1f})" for name, value in values if value > _LARGEST_VIF]
        for where, measured in self._domains():
            names = measured.reported.model.nodes
            for group in measured.improper:
                high += [f"{names[k]}{where} (infinite, without the measurement error)" for k in group]
        highest = max(value for _, value in values)
        return _fault(f"VIF is over {_LARGEST_VIF} for", high), f"The highest is {highest:.1f}"

    def _by_factor(self, measure: Callable[[Measured], Floats]) -> list[tuple[str, float]]:
        """The name and the `measure` of each node in each domain."""
        return [
            (name + where, value)
            for where, measured in self._domains()
            for name, value in zip(measured.reported.model.nodes, measure(measured), strict=True)
        ]

    def pure_items(self) -> Finding:
        too_few = []
        large_residuals = []
        for where, measured in self._domains():
            cfa = measured.reported
            too_few += [name + where for j, name in enumerate(cfa.model.factors) if len(pure_items(cfa, j)) < 2]
            residual = np.triu(cfa.sample.corr - correlation(cfa.implied), 1)
            # Rounding into categories makes a residual correlation noisier than 1 / √n.
            error_share = response_scales.error_share(measured, np.arange(len(residual)))
            limit = max(SMALL_CORRELATION, critical_z(STRICT_LEVEL) / np.sqrt(cfa.sample.kish_n) / error_share)
            for a, b in np.argwhere(np.abs(residual) > limit):
                text = f"{cfa.model.columns[a]} with {cfa.model.columns[b]}{where} ({residual[a, b]:.2f})"
                large_residuals.append((abs(residual[a, b]), text))
        worst_first = [text for _, text in sorted(large_residuals, reverse=True)]
        faults = _fault("Fewer than two pure items measure", too_few)
        faults += _fault("Items correlate beyond their factors:", worst_first)
        return faults, "Each factor has two or more, and no residual correlation is large"

    def response_scales(self) -> Finding:
        by_factor = [
            response_scales.fault(measured, factor)
            for measured in self.case.measured
            for factor in range(len(measured.reported.model.factors))
        ]
        faults = list(dict.fromkeys(filter(None, by_factor)))
        if not faults:
            return [], "No floor, ceiling or stretched scale is left unmodelled"
        examples = _first_three([fault.removesuffix(MIMICS_ARROW) for fault in faults])
        return [f"The items' scales can mimic an arrow: {examples}"], ""

    def non_gaussianity(self) -> Finding:
        if self.shapes.all_gaussian:
            return ["Taken together, the disturbances look Gaussian"], ""
        tests = zip(self.case.names, self.shapes.non_gaussianity, strict=True)
        gaussian = sorted(name for name, test in tests if test.pvalue > LEVEL)
        # The model stays identified with one Gaussian disturbance.
        faults = _fault("The disturbances look Gaussian for", gaussian) if len(gaussian) > 1 else []
        return faults, "At most one disturbance looks Gaussian"

    def independence(self) -> Finding:
        names = self.case.names
        confounded = [
            f"{names[a]} <-> {names[b]}"
            for (a, b), verdict in self.evidence.items()
            if verdict.confounded and verdict.direction != "assumed"
        ]
        faults = _fault("The disturbances are dependent at", self._arrows_where(_are_dependent))
        faults += _fault("A hidden common cause shows at", confounded)
        faults += _fault("No edge explains the dependence of", self._dependent_nonadjacent())
        return faults, "No dependence that matters shows"

    def _first_draws(self) -> list[Floats]:
        """Per domain, the residuals of one draw, so that each row of the data counts once."""
        disturbances = self.shapes.disturbances
        by_domain = zip(disturbances.domains, disturbances.residuals, strict=True)
        return [residuals[: scores.row_count] for scores, residuals in by_domain]

    def _dependent_nonadjacent(self) -> list[str]:
        """The pairs of endogenous nodes that no edge joins, but whose disturbances are strongly dependent."""
        names, disturbances = self.case.names, self.shapes.disturbances
        thinned, weights = [], []
        for scores, draw in zip(disturbances.domains, self._first_draws(), strict=True):
            kept = thinning(len(draw), _MOST_ROWS)
            weights.append(None if scores.row_weights is None else relative_weights(scores.row_weights[kept]))
            thinned.append(standardised(draw[kept], weights[-1]).T.copy())
        endogenous = np.flatnonzero(~self.case.exogenous).tolist()
        nonadjacent = [
            (a, b)
            for a, b in combinations(endogenous, 2)
            if (a, b) not in self.evidence and (b, a) not in self.evidence
        ]
        dependent = []
        for first, second in nonadjacent:
            test, rows = ChiSquare(), 0.0
            for m, a, b in disturbances.ends(first, second):
                # No slope was estimated between the two, and an infinite signal removes the allowance for one.
                pair = Pair(thinned[m][a], thinned[m][b], signal=np.inf, weights=weights[m])
                test += statistics.dependence(pair).deflated(disturbances.inflation[m])
                rows += pair.rows
            if test.pvalue < STRICT_LEVEL / len(nonadjacent) and test.excess > SMALL_SHARE * rows:
                dependent.append(" with ".join(sorted([names[first], names[second]])))
        return sorted(dependent)

    def correlations(self) -> Finding:
        names = self.case.names
        correlated = unexplained.correlations(self.case.search.domains, self.case.graph)
        pairs = [f"{' with '.join(sorted([names[a], names[b]]))} ({r:.2f})" for a, b, r in correlated]
        return _fault("No path explains the correlation of", pairs), "A path explains every clear correlation"

    def linearity(self) -> Finding:
        return _fault("The effect bends at", self._arrows_where(_bends)), "No effect clearly bends"

    def outliers(self) -> Finding:
        fault = f"Without the most extreme {OUTLIER_SHARE:.0%} of rows, the disturbances look Gaussian"
        return [fault] if self.shapes.rest_on_outliers() else [], "No shape rests on a few rows"

    def stationarity(self) -> Finding:
        trending, roots = [], []
        for (where, _), series in zip(self._domains(), self.case.series, strict=True):
            roots.append(series.largest_root)
            for node, share in zip(series.scores.nodes, series.trend_shares(), strict=True):
                if share > _LARGEST_TREND:
                    trending.append(f"{self.case.names[node]}{where} ({share:.0%} of its variance)")
        faults = _fault("A trend shows in", sorted(trending))
        if max(roots) > _NEAR_UNIT_ROOT:
            faults.append(f"The series hardly returns to its mean (a root of {max(roots):.2f})")
        return faults, f"No strong trend shows, and the largest root is {max(roots):.2f}"

    def autocorrelation(self) -> Finding:
        largest = max(float(lagged.max()) for lagged in self.shapes.disturbances.autocorrelations)
        if largest > _LARGEST_AUTOCORRELATION:
            return [f"Each row resembles the one before it (lag-1 correlation up to {largest:.2f})"], ""
        if any(statistics.look_sorted(draw) for draw in self._first_draws()):
            return [], "The rows look sorted, which does no harm. If their order is time, add it as an exogenous column"
        return [], "Rows look independent of the ones before"


def _are_dependent(pairs: list[Pair]) -> bool:
    test = disturbances.dependence(pairs)
    return test.pvalue < STRICT_LEVEL and test.excess > SMALL_SHARE * sum(pair.rows for pair in pairs)


def _bends(pairs: list[Pair]) -> bool:
    test, share = disturbances.bend(pairs)
    return test.pvalue < STRICT_LEVEL and share > SMALL_SHARE


def _failed_indices(indices: dict[str, float]) -> list[str]:
    """The fit indices beyond their limits, in words. They count only if the χ² test rejects the model."""
    if not indices["pvalue"] < LEVEL:
        return []
    failed = [f"CFI {indices['cfi']:.3f} is under {_LEAST_CFI}"] if indices["cfi"] < _LEAST_CFI else []
    for index in ("rmsea", "srmr"):
        if indices[index] > _LARGEST_MISFIT:
            failed.append(f"{index.upper()} {indices[index]:.3f} is over {_LARGEST_MISFIT}")
    return failed


def _advice_to_merge(cfa: Cfa, group: list[int]) -> str:
    """The line that merges the two most alike of a group of factors."""
    pair = max(combinations(group, 2), key=lambda pair: abs(cfa.factor_corr[pair]))
    names = [cfa.model.nodes[k] for k in pair]
    if not all(name in cfa.model.clusters for name in names):
        return f"Leave out {' or '.join(names)}"
    items = dict.fromkeys(item for name in names for item in cfa.model.clusters[name])
    merged = from_clusters({"_".join(names): items})
    return f"To merge {listed(names)}, replace their lines with '{to_syntax(merged.terms)}'"


def _first_three(findings: list[str]) -> str:
    """Join with semicolons. `listed` joins with commas, and these findings hold commas of their own."""
    more = f"; and {len(findings) - 3} more" if len(findings) > 3 else ""
    return "; ".join(findings[:3]) + more


def _fault(opening: str, culprits: list[str]) -> list[str]:
    """One sentence that names the culprits, or none if there are none."""
    return [f"{opening} {listed(culprits, 5)}"] if culprits else []


def run(
    case: Case,
    shapes: Shapes,
    evidence: dict[tuple[int, int], EdgeVerdict],
    contradicted: dict[tuple[int, int], Ruling] | None,
) -> pd.DataFrame:
    """The table of `diagnose`.

    `contradicted` has the required arrows that the data speak against. It is None if no arrow is required.
    """
    checks = _Checks(case, shapes, evidence, contradicted or ())
    by_name = {
        "CFA fit": checks.cfa_fit,
        "reliability": checks.reliability,
        "pure items": checks.pure_items,
        "response scales": checks.response_scales,
        "non-Gaussianity": checks.non_gaussianity,
        "independence": checks.independence,
        "linearity": checks.linearity,
        "correlations": checks.correlations,
        "VIF": checks.vif,
        "outliers": checks.outliers,
        "autocorrelation": checks.autocorrelation,
    }
    has_rows = not case.search.domains[0].from_matrix
    findings = {name: check() for name, check in by_name.items() if has_rows or name in _NEED_NO_ROWS}
    if contradicted is not None:
        faults = [
            f"Against {case.names[a]} -> {case.names[b]}, {ruling.reason}" for (a, b), ruling in contradicted.items()
        ]
        findings["required arrows"] = faults, "The data contradict none"
    if contradicted and has_rows:  # the wrong arrows would be blamed again
        findings["independence"] = [], "It cannot be judged while the data contradict a required arrow"
    if case.series:
        findings["stationarity"] = checks.stationarity()
    rows = [
        (name, not faults, ". ".join(faults or [if_passed]) + ".", _ADVICE[name] if faults else "")
        for name, (faults, if_passed) in findings.items()
    ]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "advice"])
