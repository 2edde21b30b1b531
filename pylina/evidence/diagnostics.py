"""Check the assumptions behind a fit. Each check gives its faults, or else what it saw."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.numeric import correlation, standardised, thinning
from pylina.base.types import Floats
from pylina.evidence import response_scales, statistics, unexplained
from pylina.evidence.case import Case
from pylina.evidence.direction import Evidence
from pylina.evidence.response_scales import MIMICS
from pylina.evidence.shapes import GAUSSIAN_LEVEL, Shapes
from pylina.evidence.statistics import ChiSquare, Pair
from pylina.evidence.theory import Ruling
from pylina.measurement import reliability
from pylina.measurement.cfa import Cfa
from pylina.measurement.measured import Measured
from pylina.measurement.scores import pure_items
from pylina.spec.model import from_clusters, to_syntax

# docs/arrows.md lists each of these thresholds by name.
_MISFIT_LEVEL = 0.05
_LEAST_CFI = 0.9
_LARGEST_RMSEA = 0.08
_LARGEST_SRMR = 0.08
_LEAST_RELIABILITY = 0.7
_LARGEST_VIF = 10
_LARGEST_RESIDUAL = 0.1
_RESIDUAL_Z = 3
_STRANGERS_LEVEL = 0.001  # over all unconnected pairs
_LARGEST_AUTOCORRELATION = 0.2
_LARGEST_TREND = 0.1  # as a share of the variance
_NEAR_UNIT_ROOT = 0.97
_MOST_ROWS = 5000  # for the tests on every unconnected pair, which look only for strong dependence
_STRONG_DEPENDENCE = 0.02  # χ² per row

Finding = tuple[list[str], str]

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
    case: Case
    shapes: Shapes
    evidence: dict[tuple[int, int], Evidence]

    def _domains(self) -> Iterator[tuple[str, Cfa]]:
        for label, measured in zip(self.case.labels, self.case.measured, strict=True):
            yield (f" in '{label}'" if len(self.case.labels) > 1 else ""), measured.reported

    def _arrows(self, flag: str) -> list[str]:
        names = self.case.names
        return [
            f"{names[cause]} -> {names[effect]}"
            for (cause, effect), own in self.evidence.items()
            if getattr(own, flag) and not (own.confounded and own.direction == "assumed")
        ]

    def cfa_fit(self) -> Finding:
        every = [(where, cfa.indices) for where, cfa in self._domains()]
        poor = [listed(failed) + where for where, own in every if (failed := _failed_indices(own))]
        faults = [f"The CFA fits poorly: {_first_three(poor)}"] if poor else []
        faults = [*self._improper(), *faults]
        faults += [f"The CFA did not converge{where}" for where, cfa in self._domains() if not cfa.converged]
        return faults, f"CFI is {min(own['cfi'] for _, own in every):.3f} or more"

    def _improper(self) -> list[str]:
        found = []
        for (where, cfa), own in zip(self._domains(), self.case.measured, strict=True):
            for group in own.improper:
                names = [cfa.model.nodes[k] for k in group]
                what = f"the correlations of {listed(names)} are impossible together"
                if len(group) == 2:
                    what = f"{listed(names)} correlate at {cfa.factor_corr[group[0], group[1]]:.2f}"
                found.append(f"The solution is improper{where}: {what}. {_merger(cfa, group)}")
        return found

    def reliability(self) -> Finding:
        values = self._by_factor(lambda own: own.reliabilities)
        low = [f"{name} ({value:.2f})" for name, value in values if value < _LEAST_RELIABILITY]
        return _fault(
            f"Score reliability is under {_LEAST_RELIABILITY} for", low
        ), f"The lowest is {min(v for _, v in values):.2f}"

    def vif(self) -> Finding:
        values = self._by_factor(lambda own: reliability.vif(own.reported))
        high = [f"{name} ({value:.1f})" for name, value in values if value > _LARGEST_VIF]
        high += [
            f"{cfa.model.nodes[k]}{where} (infinite, without the measurement error)"
            for (where, cfa), own in zip(self._domains(), self.case.measured, strict=True)
            for group in own.improper
            for k in group
        ]
        return _fault(f"VIF is over {_LARGEST_VIF} for", high), f"The highest is {max(v for _, v in values):.1f}"

    def _by_factor(self, measure: Callable[[Measured], Floats]) -> list[tuple[str, float]]:
        return [
            (name + where, v)
            for (where, cfa), own in zip(self._domains(), self.case.measured, strict=True)
            for name, v in zip(cfa.model.nodes, measure(own), strict=True)
        ]

    def pure_items(self) -> Finding:
        few, excess = [], []
        for (where, cfa), own in zip(self._domains(), self.case.measured, strict=True):
            few += [name + where for j, name in enumerate(cfa.model.factors) if len(pure_items(cfa, j)) < 2]
            residual = np.triu(cfa.sample.corr - correlation(cfa.implied), 1)
            for a, b in np.argwhere(
                np.abs(residual)
                > max(
                    _LARGEST_RESIDUAL,
                    _RESIDUAL_Z / np.sqrt(len(cfa.sample)) / response_scales.error_share(own, np.arange(len(residual))),
                )
            ):
                excess.append(
                    (
                        abs(residual[a, b]),
                        f"{cfa.model.columns[a]} with {cfa.model.columns[b]}{where} ({residual[a, b]:.2f})",
                    )
                )
        worst = [text for _, text in sorted(excess, reverse=True)]
        faults = _fault("Fewer than two pure items measure", few) + _fault(
            "Items correlate beyond their factors:", worst
        )
        return faults, "Each factor has two or more, and no residual correlation is large"

    def response_scales(self) -> Finding:
        faults = list(dict.fromkeys(s.fault for own in self.shapes.scales for s in own if s.fault and s.of_items))
        if not faults:
            return [], "No floor, ceiling or stretched scale is left unmodelled"
        shown = _first_three([fault.removesuffix(MIMICS) for fault in faults])
        return [f"The items' scales can mimic an arrow: {shown}"], ""

    def non_gaussianity(self) -> Finding:
        shapes, names = self.shapes, self.case.names
        gaussian = sorted(
            n for n, test in zip(names, shapes.non_gaussianity, strict=True) if test.pvalue > GAUSSIAN_LEVEL
        )
        if shapes.all_gaussian:
            return ["Taken together, the disturbances look Gaussian"], ""
        # The model stays identified with one Gaussian disturbance.
        return _fault(
            "The disturbances look Gaussian for", gaussian if len(gaussian) > 1 else []
        ), "At most one disturbance looks Gaussian"

    def independence(self) -> Finding:
        faults = _fault("The disturbances are dependent at", self._arrows("dependent"))
        faults += _fault(
            "A hidden common cause shows at", [own.replace("->", "<->") for own in self._arrows("confounded")]
        )
        return faults + _fault(
            "No edge explains the dependence of", self._dependent_strangers()
        ), "No dependence that matters shows"

    def _dependent_strangers(self) -> list[str]:
        names, own = self.case.names, self.shapes.disturbances
        first_draws = [r[: scores.row_count] for scores, r in zip(own.domains, own.residuals, strict=True)]
        thinned = [standardised(r[thinning(len(r), _MOST_ROWS)]).T.copy() for r in first_draws]
        strangers = [
            p
            for p in combinations(np.flatnonzero(~self.case.exogenous).tolist(), 2)
            if p not in self.evidence and p[::-1] not in self.evidence
        ]
        found = []
        for first, second in strangers:
            test, rows = ChiSquare(), 0
            for m, a, b in own.ends(first, second):
                test += statistics.dependence(Pair(thinned[m][a], thinned[m][b], np.inf, 0.0)).deflated(
                    own.inflation[m]
                )
                rows += thinned[m].shape[1]
            if test.pvalue < _STRANGERS_LEVEL / len(strangers) and test.excess > _STRONG_DEPENDENCE * rows:
                found.append(" with ".join(sorted([names[first], names[second]])))
        return sorted(found)

    def correlations(self) -> Finding:
        names, found = self.case.names, unexplained.correlations(self.case.search.domains, self.case.graph)
        pairs = [f"{' with '.join(sorted([names[a], names[b]]))} ({r:.2f})" for a, b, r in found]
        return _fault("No path explains the correlation of", pairs), "A path explains every clear correlation"

    def linearity(self) -> Finding:
        return _fault("The effect bends at", self._arrows("nonlinear")), "No effect clearly bends"

    def outliers(self) -> Finding:
        return _fault(
            "The most extreme 1% of rows decide", self._arrows("outlier_driven")
        ), "No arrow rests on a few rows"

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
        largest = max(float(lagged.max()) for lagged in self.shapes.disturbances.lagged)
        fault = f"Each row resembles the one before it (lag-1 correlation up to {largest:.2f})"
        seen = "Rows look independent of the ones before"
        own = self.shapes.disturbances
        if any(
            statistics.look_sorted(r[: scores.row_count]) for scores, r in zip(own.domains, own.residuals, strict=True)
        ):
            seen = "The rows look sorted, which does no harm. If their order is time, add it as an exogenous column"
        return [fault] if largest > _LARGEST_AUTOCORRELATION else [], seen


def _failed_indices(own: dict[str, float]) -> list[str]:
    if not own["pvalue"] < _MISFIT_LEVEL:
        return []
    failed = [f"CFI {own['cfi']:.3f} is under {_LEAST_CFI}"] if own["cfi"] < _LEAST_CFI else []
    for index, limit in (("rmsea", _LARGEST_RMSEA), ("srmr", _LARGEST_SRMR)):
        if own[index] > limit:
            failed.append(f"{index.upper()} {own[index]:.3f} is over {limit}")
    return failed


def _merger(cfa: Cfa, group: list[int]) -> str:
    """The line that merges the two most alike of a group of factors."""
    pair = max(combinations(group, 2), key=lambda pair: abs(cfa.factor_corr[pair]))
    names = [cfa.model.nodes[k] for k in pair]
    if not all(name in cfa.model.clusters for name in names):
        return f"Leave out {' or '.join(names)}"
    items = dict.fromkeys(item for name in names for item in cfa.model.clusters[name])
    merged = from_clusters({"_".join(names): items})
    return f"To merge {listed(names)}, replace their lines with '{to_syntax(merged.terms)}'"


def _first_three(findings: list[str]) -> str:
    """`listed` joins with commas, and these findings hold commas of their own."""
    more = f"; and {len(findings) - 3} more" if len(findings) > 3 else ""
    return "; ".join(findings[:3]) + more


def _fault(opening: str, culprits: list[str]) -> list[str]:
    return [f"{opening} {listed(culprits, 5)}"] if culprits else []


def run(
    case: Case, shapes: Shapes, evidence: dict[tuple[int, int], Evidence], against: dict[tuple[int, int], Ruling] | None
) -> pd.DataFrame:
    checks = _Checks(case, shapes, evidence)
    findings = {
        "CFA fit": checks.cfa_fit(),
        "reliability": checks.reliability(),
        "pure items": checks.pure_items(),
        "response scales": checks.response_scales(),
        "non-Gaussianity": checks.non_gaussianity(),
        "independence": checks.independence(),
        "linearity": checks.linearity(),
        "correlations": checks.correlations(),
        "VIF": checks.vif(),
        "outliers": checks.outliers(),
        "autocorrelation": checks.autocorrelation(),
    }
    if against is not None:
        faults = [f"Against {case.names[a]} -> {case.names[b]}, {own.reason}" for (a, b), own in against.items()]
        findings["required arrows"] = faults, "The data contradict none"
    if against:  # the wrong arrows would be blamed again
        findings["independence"] = [], "It cannot be judged while the data contradict a required arrow"
    if case.series:
        findings["stationarity"] = checks.stationarity()
    rows = [
        (name, not faults, ". ".join(faults or [seen]) + ".", _ADVICE[name] if faults else "")
        for name, (faults, seen) in findings.items()
    ]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "advice"])
