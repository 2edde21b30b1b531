"""A methods paragraph for a paper, and its references. It says only what this fit did."""

from __future__ import annotations

from pylina.base.errors import counted, listed
from pylina.base.numeric import kish_share, relative_weights
from pylina.output import narrative
from pylina.results import open_links
from pylina.results.fit import FitRecord
from pylina.results.resampling import BootstrapRecord

_REFERENCES = {
    "Hyvärinen & Smith, 2013": "Hyvärinen, A., & Smith, S. M. (2013). Pairwise likelihood ratios for estimation of "
    "non-Gaussian structural equation models. Journal of Machine Learning Research, 14, 111\u2013152.",
    "Meek, 1995": "Meek, C. (1995). Causal inference and causal explanation with background knowledge. In Proceedings "
    "of the Eleventh Conference on Uncertainty in Artificial Intelligence (pp. 403\u2013410).",
    "Rosseel, 2012": "Rosseel, Y. (2012). lavaan: An R package for structural equation modeling. Journal of "
    "Statistical Software, 48(2), 1\u201336.",
    "Samejima, 1969": "Samejima, F. (1969). Estimation of latent ability using a response pattern of graded scores "
    "(Psychometrika Monograph Supplement No. 17).",
    "Vuong, 1989": "Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested hypotheses. "
    "Econometrica, 57(2), 307\u2013333.",
    "Zeng et al., 2021": "Zeng, Y., Shimizu, S., Cai, R., Xie, F., Yamamoto, M., & Hao, Z. (2021). Causal discovery "
    "with multi-domain LiNGAM for latent factors. In Proceedings of the Thirtieth International Joint Conference on "
    "Artificial Intelligence (pp. 2097\u20132103).",
}
_FIRST_WITH_RIVALS = (0, 3)  # the release
_SEARCH_OF_MATRIX = "a greedy search on a penalised normal likelihood that allows for measurement error"
_SEARCHES = {
    "search": "a greedy search on a penalised likelihood that allows for measurement error and scores non-Gaussian "
    "disturbances (Hyvärinen & Smith, 2013)",
    "qpm": "penalised likelihood with a quadratic penalty on cycles",
    "alm": "penalised likelihood with an augmented Lagrangian for cycles",
    "nica": "noisy independent component analysis",
    "triad": "Triad constraints",
}


def paragraph(fit: FitRecord, bootstrap: BootstrapRecord | None) -> str:
    method = "LiNA" if len(fit.measurement.indices) == 1 else "MD-LiNA"
    sentences = [
        f"We estimated the causal graph among {counted(fit.loadings.shape[1], 'latent factor')} with {method} "
        f"(Zeng et al., 2021), as implemented in pylina {fit.versions['pylina']}.",
        *_sample_sentences(fit),
        *_measurement_sentences(fit),
        *_design_sentences(fit),
        f"The graph was found by {_SEARCH_OF_MATRIX if fit.is_of_matrix else _SEARCHES[fit.options['method']]}.",
        "A link was called firm if the best graph with it clearly beat the best graph without it, with standard errors "
        f"from {'normal theory' if fit.is_of_matrix else 'the per-row differences'} (Vuong, 1989).",
        narrative.FIRM_LINK_CAVEAT,
        *_direction_sentences(fit),
        *_lagged_sentences(fit),
        "The margins of these comparisons were set by simulation, and are not significance levels.",
        *_open_link_sentences(fit),
        *_pooling_sentences(fit),
        "The model assumes linear effects, no cycles, and no unmeasured confounders but those that it flags.",
    ]
    if bootstrap is not None:
        sentences.append(f"Both steps were repeated on {bootstrap.n - bootstrap.failed} bootstrap resamples.")
    return " ".join(sentences)


def references(text: str) -> list[str]:
    """The full reference for each citation in `text`."""
    return [reference for citation, reference in _REFERENCES.items() if citation in text]


def _direction_sentences(fit: FitRecord) -> list[str]:
    """The rule of the release that made the fit."""
    if fit.is_of_matrix:
        return ["A direction was called supported if colliders (Meek, 1995) fixed it, and it beat its reversal."]
    rule = (
        "A direction was called supported if it also beat its reversal, through the shape (skew and tails) of the "
        "disturbances or through the pattern of correlations, given colliders and any known directions (Meek, 1995), "
        "and passed checks of"
    )
    if narrative.release(fit) < _FIRST_WITH_RIVALS:
        return [f"{rule} independence, linearity, response scales and outliers."]
    return [
        f"{rule} the items and of autocorrelation.",
        "An arrow from shape also had to beat the rival explanations of that shape: an unmeasured confounder, a "
        "subgroup or a selected sample, nonlinear scales, the reversed arrow with a nonlinear effect or with "
        "heteroscedasticity, and a relation that no linear effect explains.",
        "A collider did not count where an unmeasured general factor or subgroup explained the data as well.",
    ]


def _lagged_sentences(fit: FitRecord) -> list[str]:
    if not fit.workings.lags:
        return []
    return [
        "A lagged effect was called supported if its link was firm, and the cause's past predicted a clear share of "
        "the effect's variance with no contemporaneous arrow held fixed."
    ]


def _open_link_sentences(fit: FitRecord) -> list[str]:
    if not open_links.is_open(fit.edges).any():
        return []
    ends = "innovations" if fit.workings.lags else "variables"
    return [
        f"For a link whose direction stayed open we report no effect, but the partial correlation of its two {ends} "
        f"given all the others, corrected for measurement error."
    ]


def _pooling_sentences(fit: FitRecord) -> list[str]:
    if len(fit.workings.domains) == 1:
        return []
    if narrative.release(fit) < (0, 3):
        return ["The groups' estimates were averaged by their sizes."]
    return [
        "The groups' estimates were averaged in a random-effects model, whose standard deviation between groups (tau) "
        "was estimated by restricted maximum likelihood (REML)."
    ]


def _sample_sentences(fit: FitRecord) -> list[str]:
    indices = fit.measurement.indices
    used, careless = int(indices["n"].sum()), len(fit.screened)
    losses = {"were set aside as careless": careless, "were incomplete or unusable": fit.input_rows - used - careless}
    lost = [f"{count:,} {why}" for why, count in losses.items() if count > 0]
    domains = f" in {len(indices)} groups, which shared one graph" if len(indices) > 1 else ""
    if fit.is_of_matrix:
        return [
            f"The analysis used the covariance or correlation matrix of {used:,} rows{domains}, taken to be normal."
        ]
    sentences = [f"The analysis used {used:,} rows{domains}" + (f"; a further {listed(lost)}." if lost else ".")]
    if (sets := len(fit.workings.domains[0].sets)) > 1:
        sentences.append(
            f"One graph was found from {sets} imputed data sets. Estimates and standard errors were pooled by Rubin's "
            "rules, and χ² by the D2 statistic."
        )
    elif fit.options["missing"] == "fiml":
        sentences.append("Incomplete rows were kept, on the assumption that values are missing at random.")
    return [*sentences, *_weight_sentences(fit)]


def _weight_sentences(fit: FitRecord) -> list[str]:
    domains = fit.workings.domains
    if domains[0].design.weights is None:
        return []
    effective_n = sum(len(each.rows) * kish_share(relative_weights(each.design.weights)) for each in domains)
    return [
        f"Rows were weighted by {fit.options['weights']}, with sandwich standard errors. The unscaled χ² refers to "
        f"Kish's effective sample size of {effective_n:,.0f}."
    ]


def _measurement_sentences(fit: FitRecord) -> list[str]:
    estimator = "maximum likelihood" if fit.measurement.estimator == "ML" else "WLSMV"
    sentences = [f"The measurement model was a confirmatory factor analysis, fitted by {estimator}{_program(fit)}."]
    if narrative.shares_ordinal_items(fit):
        sentences.append("Each factor's ordinal items had a multi-group graded response model (Samejima, 1969).")
    if (freed := fit.measurement.freed) is not None:
        but = f", but for {counted(len(freed), 'parameter')} that BIC freed in single groups" if len(freed) else ""
        sentences.append(f"The groups shared one measurement model (measurement invariance){but}.")
    if narrative.indices_are_of_centred_answers(fit):
        sentences.append(narrative.CENTRED_INDICES_KEY)
    elif narrative.shares_ordinal_items(fit):
        sentences.append(narrative.SHARED_INDICES_KEY)
    items = fit.measurement.items
    # With several domains an item has a row in each, but counts once.
    treatments = [] if items is None else list(items["treatment"].groupby(level="item").first())
    for treatment, words in (("graded", "as ordinal, with thresholds"), ("straightened", "by their ranks")):
        if count := treatments.count(treatment):
            sentences.append(f"We modelled {counted(count, 'item')} {words}.")
    domains = fit.workings.domains
    if acquiescent := sum(bool(domain.added_terms) for domain in domains):
        where = f" in {acquiescent} of the {len(domains)} groups" if acquiescent < len(domains) else ""
        sentences.append(f"A method factor modelled acquiescence{where}.")
    return sentences


def _program(fit: FitRecord) -> str:
    """What really fitted the CFA."""
    if fit.engine != "lavaan":
        return ""
    share, lavaan = narrative.lavaan_share(fit), f"lavaan {fit.versions['lavaan']} (Rosseel, 2012)"
    if share == 0:
        return " in pylina itself, because lavaan could not fit it"
    return f" in {lavaan}" + ("" if share == 1 else ", or in pylina itself for the groups that lavaan could not fit")


def _design_sentences(fit: FitRecord) -> list[str]:
    options, sentences = fit.options, []
    if options.get("exogenous"):
        sentences.append(f"Nothing in the graph was allowed to cause {listed(options['exogenous'], 60)}.")
    if options["tiers"] or any(domain.model.with_op("~") for domain in fit.workings.domains):
        sentences.append("Some directions were fixed beforehand, and are marked as assumed.")
    if fit.workings.lags:
        sentences.append(f"Autoregressive and cross-lagged effects were fitted up to lag {fit.workings.lags}.")
    if options.get("cluster"):
        clusters = f"{narrative.cluster_count(fit):,} {narrative.units(fit)} ({options['cluster']})"
        sentences.append(
            f"The rows came from {clusters}, and were centred on their means, so the graph is within them."
        )
    return sentences
