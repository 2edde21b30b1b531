"""Check the assumptions behind a fit. Each check gives its faults, or else what it saw."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.limits import FEWEST_ROWS
from pylina.base.numeric import correlation, relative_weights, standardised, thinning
from pylina.base.types import Floats
from pylina.evidence import response_scales, statistics, unexplained
from pylina.evidence.case import Case
from pylina.evidence.direction import EdgeVerdict
from pylina.evidence.disturbances import Disturbances, summed
from pylina.evidence.faults import is_widespread
from pylina.evidence.response_scales import MIMICS_ARROW
from pylina.evidence.shapes import OUTLIER_SHARE, Shapes
from pylina.evidence.statistics import Pair
from pylina.evidence.theory import Ruling
from pylina.evidence.thresholds import LEVEL, SMALL_CORRELATION, SMALL_SHARE, STRICT_LEVEL, critical_z
from pylina.measurement import reliability
from pylina.measurement.cfa import Cfa
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.measured import Measured
from pylina.measurement.scores import pure_items
from pylina.spec.model import from_clusters, to_syntax

# The customary limits of Hu and Bentler (1999) and of Browne and Cudeck (1993), at their lenient end.
_LEAST_CFI = 0.9
_LARGEST_MISFIT = 0.08  # for both RMSEA and SRMR
_LEAST_RELIABILITY = 0.7  # of the scores, by the usual rule of thumb, like the next
_LARGEST_VIF = 10
_LARGEST_AUTOCORRELATION = 0.2  # of successive rows; it makes the variance of a mean half as large again
_LARGEST_TREND = 0.1  # as a share of the variance
_NEAR_UNIT_ROOT = 0.97  # a shock then takes over twenty rows to halve
_MOST_ROWS = 5000  # for the tests on every unconnected pair, which look only for strong dependence
_NEED_NO_ROWS = ("CFA fit", "reliability", "pure items", "correlations", "VIF")

_TOO_SMALL = "The domains are too small to show a fault"

Finding = tuple[list[str], str]  # a check's faults, and what to say if it has none

_LOCAL_ADVICE = (
    "The other domains are not affected. Look at the data of these, and fit without them if they are faulty."
)
_ADVICE = {
    "CFA fit": "Improve the measurement model first: drop weak items, or add cross-loadings or residual covariances "
    "('~~'). find_factors() shows what the data suggest.",
    "reliability": "Add items or replace the weakest. Noisy scores hide the non-Gaussianity that arrows are read from.",
    "pure items": "Give each factor two items that load on nothing else. Add a residual covariance ('~~') or a "
    "cross-loading, or drop one of the items.",
    "response scales": "With ordered='auto' and three items per factor, pylina models such scales. Otherwise "
    "transform the items first.",
    "non-Gaussianity": "That is no fault of the data, but their shape cannot show a direction between such factors. "
    "A collider, an experiment or repeated measures still can.",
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
    faulty: dict[str, set[int]] = field(default_factory=dict)  # by check, the domains in which it found a fault

    def _domains(self) -> Iterator[tuple[int, Measured]]:
        """The domains that have enough rows to be checked."""
        domains = list(enumerate(self.case.measured))
        return iter([(m, each) for m, each in domains if len(each.gaps) >= FEWEST_ROWS or len(domains) == 1])

    def _where(self, check: str, m: int) -> str:
        """Note that domain m has failed a check. Returns the words that name it, which a single domain does without."""
        self.faulty.setdefault(check, set()).add(m)
        return f" in '{self.case.labels[m]}'" if len(self.case.labels) > 1 else ""

    def are_few(self, domains: Collection[int]) -> bool:
        """Whether a fault in these domains is theirs alone, and none of the model."""
        rows = np.array([len(measured.gaps) for measured in self.case.measured])
        return bool(domains) and not is_widespread(np.isin(np.arange(len(rows)), list(domains)), rows)

    def _beyond_chance(self, pvalues: dict[int, float]) -> list[int]:
        """The domains with a significant fault. A few among many may be chance, and must pass Bonferroni's level."""
        significant = [m for m, p in pvalues.items() if p < LEVEL]
        level = LEVEL / len(self.case.labels) if self.are_few(significant) else LEVEL
        return [m for m in significant if pvalues[m] < level]

    def _by_name(self, check: str, faults: list[tuple[str, int, str]]) -> list[str]:
        """Each (name, domain, size) in words. A name that fails in many domains gets their number instead."""
        texts: dict[str, list[str]] = {}
        for name, m, size in faults:
            texts.setdefault(name, []).append(f"{name}{self._where(check, m)} ({size})")
        total, named = len(self.case.labels), []
        for name, each in texts.items():
            named += each if len(each) <= 2 else [f"{name} in {len(each)} of {total} domains"]
        return named

    def _arrows_where(self, departs: Callable[[Disturbances, int, int], bool]) -> list[str]:
        """The arrows whose two disturbances depart from the model, by a test on their scores.

        Drawn responses depart a little by themselves. So an arrow that beat a density with no structure is let off,
        as is one that is known to be wrong.
        """
        names = self.case.names
        return [
            f"{names[cause]} -> {names[effect]}"
            for (cause, effect), verdict in self.evidence.items()
            if not (verdict.confounded or verdict.over_unstructured > 0 or (cause, effect) in self.contradicted)
            and departs(self.shapes.disturbances, cause, effect)
        ]

    def cfa_fit(self) -> Finding:
        cfas = {m: measured.reported for m, measured in self._domains()}
        poor = {m: failed for m, cfa in cfas.items() if (failed := _failed_indices(cfa.indices))}
        if len(self.case.labels) > 1:
            poor = {m: poor[m] for m in self._beyond_chance({m: _small_sample_pvalue(cfas[m]) for m in poor})}
        faults = self._improper()
        if poor:
            worst_first = sorted(poor, key=lambda m: cfas[m].indices["pvalue"])
            examples = [listed(poor[m]) + self._where("CFA fit", m) for m in worst_first]
            if len(poor) > 3:
                faults.append(f"The CFA fits poorly in {len(poor)} domains. At worst, {examples[0]}")
            else:
                faults.append(f"The CFA fits poorly: {_first(examples, 3)}")
        if stuck := [self._where("CFA fit", m) for m, cfa in cfas.items() if not cfa.converged]:
            faults.append(f"The CFA did not converge{_first(stuck, 3)}")
        cfis = [cfa.indices["cfi"] for cfa in cfas.values() if not np.isnan(cfa.indices["cfi"])]
        return faults, f"CFI is {min(cfis):.3f} or more" if cfis else _TOO_SMALL

    def _improper(self) -> list[str]:
        improper = {m: measured for m, measured in self._domains() if measured.improper}
        faults = []
        for m, measured in improper.items():
            cfa = measured.reported
            for group in measured.improper:
                names = [cfa.model.nodes[k] for k in group]
                what = f"the correlations of {listed(names)} are impossible together"
                if len(group) == 2:
                    what = f"{listed(names)} correlate at {cfa.factor_corr[group[0], group[1]]:.2f}"
                advice = "" if self.are_few(improper) else f". {_advice_to_merge(cfa, group)}"
                faults.append(f"The solution is improper{self._where('CFA fit', m)}: {what}{advice}")
        if len(improper) > 2:
            return [
                faults[0],
                f"It is also improper in {listed([repr(str(self.case.labels[m])) for m in improper][1:], 4)}",
            ]
        return faults

    def reliability(self) -> Finding:
        values = self._by_factor(lambda measured: measured.reliabilities)
        under = [(name, m, value) for name, m, value in values if value < _LEAST_RELIABILITY]
        if self.are_few({m for _, m, _ in under}):
            # A small domain can vary little by chance. The log of a variance has the standard error √(2 / n).
            z = critical_z(LEVEL / len(self.case.labels))
            chance = [np.exp(z * np.sqrt(2 / len(measured.gaps))) for measured in self.case.measured]
            under = [(name, m, value) for name, m, value in under if 1 - value > (1 - _LEAST_RELIABILITY) * chance[m]]
        low = [(name, m, f"{value:.2f}") for name, m, value in under]
        faults = _fault(f"Score reliability is under {_LEAST_RELIABILITY} for", self._by_name("reliability", low))
        return faults, f"The lowest is {min(value for *_, value in values):.2f}" if values else _TOO_SMALL

    def vif(self) -> Finding:
        values = self._by_factor(lambda measured: reliability.vif(measured.reported))
        high = {(name, m): f"{value:.1f}" for name, m, value in values if value > _LARGEST_VIF}
        improper = {m: measured for m, measured in self._domains() if measured.improper}
        if not self.are_few(improper):  # a few have been named by the check of the CFA
            for m, measured in improper.items():
                names = [measured.reported.model.nodes[k] for group in measured.improper for k in group]
                high |= {(name, m): "infinite, without the measurement error" for name in names}
        faults = _fault(f"VIF is over {_LARGEST_VIF} for", self._by_name("VIF", [(*key, high[key]) for key in high]))
        return faults, f"The highest is {max(value for *_, value in values):.1f}" if values else _TOO_SMALL

    def _by_factor(self, measure: Callable[[Measured], Floats]) -> list[tuple[str, int, float]]:
        """The name, the domain and the `measure` of each node in each domain."""
        return [
            (name, m, value)
            for m, measured in self._domains()
            for name, value in zip(measured.reported.model.nodes, measure(measured), strict=True)
        ]

    def pure_items(self) -> Finding:
        too_few: dict[str, list[str]] = {}
        large_residuals = []
        level = STRICT_LEVEL / len(self.case.labels)
        for m, measured in self._domains():
            cfa = measured.reported
            for j, name in enumerate(cfa.model.factors):
                if len(pure_items(cfa, j)) < 2:
                    too_few.setdefault(name, []).append(name + self._where("pure items", m))
            residual = np.triu(cfa.sample.corr - correlation(cfa.implied), 1)
            # Rounding into categories makes a residual correlation noisier than 1 / √n.
            error_share = response_scales.error_share(measured, np.arange(len(residual)))
            limit = max(SMALL_CORRELATION, critical_z(level) / np.sqrt(cfa.sample.kish_n) / error_share)
            for a, b in np.argwhere(np.abs(residual) > limit):
                large_residuals.append((f"{cfa.model.columns[a]} with {cfa.model.columns[b]}", m, residual[a, b]))
        large_residuals.sort(key=lambda fault: -abs(fault[2]))
        worst_first = self._by_name("pure items", [(pair, m, f"{size:.2f}") for pair, m, size in large_residuals])
        factors = [text for name, each in too_few.items() for text in (each if len(each) <= 2 else [name])]
        faults = _fault("Fewer than two pure items measure", factors)
        faults += _fault("Items correlate beyond their factors:", worst_first)
        return faults, "Each factor has two or more, and no residual correlation is large"

    def response_scales(self) -> Finding:
        by_factor: dict[str, str] = {}  # its first fault
        for m, measured in self._domains():
            for factor, name in enumerate(measured.reported.model.factors):
                if fault := self.case.item_faults[m].of_scale(factor):
                    by_factor.setdefault(name, fault.removesuffix(MIMICS_ARROW) + self._where("response scales", m))
        if not by_factor:
            return [], "No floor effect, ceiling effect or nonlinear scale is left unmodelled"
        return [f"The items' scales can mimic an arrow: {_first(list(by_factor.values()), 3)}"], ""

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
        faults += _fault("An unmeasured confounder is likely at", confounded)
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
            tests, pairs = [], []
            for m, a, b in disturbances.ends(first, second):
                # No slope was estimated between the two, and an infinite signal removes the allowance for one.
                pairs.append(Pair(thinned[m][a], thinned[m][b], signal=np.inf, weights=weights[m]))
                tests.append(statistics.dependence(pairs[-1]).deflated(disturbances.inflation[m]))
            test, rows = summed(tests, pairs), sum(pair.rows for pair in pairs)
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
        trending, roots = [], {}
        for m, _ in self._domains():
            series = self.case.series[m]
            roots[m] = series.largest_root
            # Among many short series, some look like a line by chance.
            by_chance = critical_z(STRICT_LEVEL) ** 2 / len(series.rows) if len(self.case.series) > 1 else 0.0
            for node, share in zip(series.scores.nodes, series.trend_shares(), strict=True):
                if share > max(_LARGEST_TREND, by_chance):
                    trending.append((self.case.names[node], m, f"{share:.0%} of its variance"))
        if not roots:
            return [], _TOO_SMALL
        faults = _fault("A trend shows in", self._by_name("stationarity", sorted(trending)))
        if wandering := [self._where("stationarity", m) for m, root in roots.items() if root > _NEAR_UNIT_ROOT]:
            where = _first(wandering, 3)
            faults.append(f"The series hardly returns to its mean{where} (a root of {max(roots.values()):.2f})")
        return faults, f"No strong trend shows, and the largest root is {max(roots.values()):.2f}"

    def autocorrelation(self) -> Finding:
        by_domain = zip(self.case.alone, self.shapes.disturbances.autocorrelations, strict=False)
        if high := {m: lagged.max() for m, lagged in by_domain if lagged.max() > _LARGEST_AUTOCORRELATION}:
            where = _first([self._where("autocorrelation", m) for m in high], 3)
            return [f"Successive rows are autocorrelated{where} (lag-1 correlation up to {max(high.values()):.2f})"], ""
        if any(statistics.look_sorted(draw) for draw in self._first_draws()[: len(self.case.alone)]):
            return [], "The rows look sorted, which does no harm. If their order is time, add it as an exogenous column"
        return [], "Rows look independent of the ones before"


def _are_dependent(disturbances: Disturbances, cause: int, effect: int) -> bool:
    test, pairs = disturbances.dependence(cause, effect), disturbances.pairs(cause, effect)
    return test.pvalue < STRICT_LEVEL and test.excess > SMALL_SHARE * sum(pair.rows for pair in pairs)


def _bends(disturbances: Disturbances, cause: int, effect: int) -> bool:
    test, share = disturbances.bend(cause, effect)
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


def _small_sample_pvalue(cfa: Cfa) -> float:
    """In few rows χ² runs too high, and Bartlett (1950) puts `n - 1 - (2p + 5) / 6 - 2q / 3` in the place of n."""
    n, p, q = len(cfa.sample), *cfa.loadings.shape
    return chisq_pvalue(cfa.indices["chisq"] * (n - 1 - (2 * p + 5) / 6 - 2 * q / 3) / n, cfa.indices["df"])


def _advice_to_merge(cfa: Cfa, group: list[int]) -> str:
    """The line that merges the two most alike of a group of factors."""
    pair = max(combinations(group, 2), key=lambda pair: abs(cfa.factor_corr[pair]))
    names = [cfa.model.nodes[k] for k in pair]
    if not all(name in cfa.model.clusters for name in names):
        return f"Leave out {' or '.join(names)}"
    items = dict.fromkeys(item for name in names for item in cfa.model.clusters[name])
    merged = from_clusters({"_".join(names): items})
    return f"To merge {listed(names)}, replace their lines with '{to_syntax(merged.terms)}'"


def _first(findings: list[str], most: int) -> str:
    """Join with semicolons. `listed` joins with commas, and these findings hold commas of their own."""
    more = f"; and {len(findings) - most} more" if len(findings) > most else ""
    return "; ".join(text.strip() if k else text for k, text in enumerate(findings[:most])) + more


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
    rows = []
    for name, (faults, if_passed) in findings.items():
        advice = _LOCAL_ADVICE if checks.are_few(checks.faulty.get(name, ())) else _ADVICE[name]
        rows.append((name, not faults, ". ".join(faults or [if_passed]) + ".", advice if faults else ""))
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "advice"])
