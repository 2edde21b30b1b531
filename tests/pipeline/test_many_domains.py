from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pylina
from benchmarks import sites
from pylina.base import notes
from pylina.base.errors import Alert
from pylina.pipeline.postfit import resamples
from tests.fitting import lina
from tests.surveys import CHAIN, edges_of, survey

pytestmark = pytest.mark.filterwarnings("ignore::pylina.PylinaWarning")


@pytest.fixture(scope="module")
def seasons():
    """The effect runs from -0.8 to 0.8 over 70 domains."""
    effects = np.linspace(-0.8, 0.8, 70)
    truths = [
        survey({("a", "b"): e / np.sqrt(1 - e**2)}, rows=60, seed=m, noise="normal") for m, e in enumerate(effects)
    ]
    return lina(truths[0].model, {f"s{m}": truth.data for m, truth in enumerate(truths)})


def test_a_changing_sign_is_not_headlined_as_its_mean(seasons):
    (edge,) = seasons.edges.itertuples()
    assert (edge.link, edge.partial_tau) == ("firm", pytest.approx(1.6 / np.sqrt(12), abs=0.05))
    summary = seasons.summary()
    opening = " ".join(summary.split("\n\n")[1].split())
    low, high = seasons.domain_edges["partial"].agg(["min", "max"])
    assert "1 changes sign" in summary.splitlines()[0]
    assert f"(partial r from {low:.2f} to {high:.2f})" in opening
    assert "for a new one is -0.9" in opening
    assert len(summary.splitlines()) < 120


def test_the_forest_plot_names_the_extremes(seasons, tmp_path):
    (ax,) = seasons.plot(tmp_path / "forest.svg", kind="domains").axes
    ordered = seasons.domain_edges.sort_values("partial")["domain"].tolist()
    assert {label.get_text() for label in ax.get_yticklabels()[1:]} == {*ordered[:3], *ordered[-3:], "64 others"}
    assert "expected in a new domain" in [text.get_text() for text in ax.get_legend().texts]


def test_one_improper_domain_among_many_stays_its_own_fault():
    truths = [survey(CHAIN, rows=300, seed=seed, error=0.25) for seed in range(6)]
    tables = {f"s{m}": truth.data for m, truth in enumerate(truths)}
    # Each item of b nearly copies one of a, so that the two factors correlate beyond 1.
    noise = np.random.default_rng(0).normal(0, 0.05, (3, 300))
    tables["s5"] = tables["s5"].assign(**{f"b{k + 1}": tables["s5"][f"a{k + 1}"] + noise[k] for k in range(3)})
    fit = lina(truths[0].model, tables)
    sound = lina(truths[0].model, {label: table for label, table in tables.items() if label != "s5"})
    assert not fit.edges["improper"].any()
    assert set(fit.domain_edges.query("improper")["domain"]) == {"s5"}
    assert edges_of(fit, "supported") == set(CHAIN)
    assert fit.edges["estimate"][0] == pytest.approx(sound.edges["estimate"][0], abs=0.005)
    assert sum("left out of the edges" in note and "'s5'" in note for note in fit.notes) == 1
    check = pylina.diagnose(fit).set_index("check").loc["CFA fit"]
    assert "improper in 's5'" in check["finding"]
    assert "merge" not in check["finding"]
    assert "other domains are not affected" in check["advice"]


def test_a_weak_effect_that_many_domains_share_is_found():
    data, _ = sites.draw(sites.Sites(60, (40, 40), mean=0.14, tau=0.0), seed=0)
    edges = lina(sites.MODEL, data, group="site").edges
    links = {"".join(sorted(edge.cause + edge.effect)): edge.link for edge in edges.itertuples()}
    assert links == {"ab": "firm", "bc": "firm"}


def test_an_old_fit_gets_tau_from_its_domains():
    fit = pylina.load(Path(__file__).parent.parent / "saved" / "0.2.0-fit.pylina")
    pd.testing.assert_series_equal(fit.domain_edges["unshrunk"], fit.domain_edges["estimate"], check_names=False)
    for edge in fit.edges.itertuples():
        two = fit.domain_edges[(fit.domain_edges["cause"] == edge.cause) & (fit.domain_edges["effect"] == edge.effect)]
        tau2 = two["estimate"].var() - np.mean(two["se"] ** 2)
        assert edge.tau == pytest.approx(np.sqrt(max(tau2, 0)), abs=0.002)


def test_notes_that_differ_in_particulars_are_merged_without_losing_them():
    alike = [f"Domain 'd{m}': Dropped {m + 9} rows for x{m % 2}." for m in range(6)]
    first, other = notes.merged([Alert(alike[0]), "Domain 'd1': Another matter.", *alike[1:]], ["x0", "x1"])
    assert isinstance(first, Alert)
    assert first.startswith("In 6 domains: Dropped 9 to 14 rows for one or more of x0 and x1.")
    assert all(f"'d{m}' ({m + 9}; x{m % 2})" in first for m in range(6))
    assert other == "Domain 'd1': Another matter."
    assert notes.merged([first, other], ["x0", "x1"]) == [first, other]
    assert "'d3' (12; x1) and 2 more" in notes.abridged(first)


def test_forty_sites_of_8_to_80_rows_give_the_mean_effect_and_tau():
    trials = np.array([sites.effect_trial(sites.Sites(40, (8, 80), tau=0.2), seed) for seed in range(6)])
    mean, covered, tau, _, new_sites_covered, shrunk, unshrunk, sites_covered = trials.mean(axis=0)
    # In one trial the mean and tau each have a standard error of about 0.04.
    assert (mean, tau) == pytest.approx((0.4, 0.2), abs=0.035)
    assert covered > 0.8
    assert min(new_sites_covered, sites_covered) > 0.88
    assert shrunk < 0.7 * unshrunk


def test_a_diary_gives_each_persons_lagged_effect(tmp_path):
    data, effects = sites.draw(sites.Sites(20, (60, 120), mean=0.3, tau=0.25, is_diary=True), seed=0)
    fit = lina(sites.MODEL, data, group="site", lags=1)
    (edge,) = fit.lagged_edges.query("cause == 'a' and effect == 'b'").itertuples()
    assert (edge.estimate, edge.tau) == pytest.approx((effects.mean(), effects.std(ddof=1)), abs=0.06)
    by_person = fit.domain_lags.query("cause == 'a' and effect == 'b'")
    assert np.corrcoef(by_person["estimate"], effects[by_person["domain"]])[0, 1] > 0.8
    assert by_person["estimate"].std() < by_person["unshrunk"].std()
    fit.save(tmp_path / "fit.pylina")
    pd.testing.assert_frame_equal(pylina.load(tmp_path / "fit.pylina").domain_lags, fit.domain_lags)


def test_resamples_of_ten_domains_cover_their_mean():
    rng = np.random.default_rng(0)
    means = rng.normal(size=(2000, 10))[:, rng.integers(10, size=(500, 10))].mean(axis=2)
    below = np.mean(means < 0, axis=1)
    plain, expanded = (np.mean(np.abs(2 * below - 1) < share) for share in (0.95, resamples.expanded(0.95, 10)))
    assert plain < 0.91
    assert expanded == pytest.approx(0.95, abs=0.015)


def test_a_bootstrap_of_a_few_domains_says_that_it_ignores_tau():
    data, _ = sites.draw(sites.Sites(2, (100, 100)), seed=0)
    resampled = pylina.bootstrap(lina(sites.MODEL, data, group="site"), 2, n_jobs=1)
    assert any("for these very domains" in note for note in resampled.notes)


def test_a_few_domains_with_many_edges_keep_a_short_summary():
    rng, names = np.random.default_rng(0), list("abcdefghij")
    data = pd.DataFrame(rng.normal(size=(600, 10)), columns=names).assign(site=np.arange(600) % 2)
    data = data.assign(**{f"{name}{k}": data[name] + rng.normal(0, 0.5, 600) for name in names for k in (1, 2, 3)})
    model = [f"{name} =~ {name}1 + {name}2 + {name}3" for name in names]
    model += [f"{name} ~ {' + '.join(names[:k])}" for k, name in enumerate(names) if k]
    fit = lina("\n".join(model), data.drop(columns=names), group="site")
    lines = fit.summary().splitlines()
    assert len(fit.edges) == 45
    assert len(lines) < 120
    assert "Effects by Domain" in " ".join(" ".join(lines[-3:]).split())


def diaries(days, second_lag):
    """The effect of a on b takes two days."""
    rng, people = np.random.default_rng(0), []
    for person, count in enumerate(days):
        a, b = rng.normal(size=(2, count + 2))
        factors = {"a": a[2:], "b": b[2:] + second_lag * a[:-2]}
        items = {f"{name}{k}": value + rng.normal(0, 0.6, count) for name, value in factors.items() for k in (1, 2, 3)}
        people.append(pd.DataFrame(items).assign(id=person))
    return lina("a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3", pd.concat(people, ignore_index=True), group="id", lags="auto")


def test_many_short_series_choose_their_lags_together():
    fit = diaries([30] * 20, second_lag=0.35)
    assert fit.lagged_edges[["cause", "effect", "lag"]].to_numpy().tolist() == [["a", "b", 2]]
    assert diaries([30] * 20, second_lag=0).cross_lags["lag"].max() == 1


def test_a_series_that_is_too_short_for_a_needed_lag_brings_a_note():
    fit = diaries([30] * 20 + [13], second_lag=0.35)
    assert fit.cross_lags["lag"].max() == 1
    assert any("1 domain would be too short. Pass lags=2" in note for note in fit.notes)


def test_the_error_of_an_indirect_effect_allows_for_effects_that_vary_together():
    rng, tables = np.random.default_rng(0), {}
    for m, effect in enumerate(np.linspace(0.1, 0.7, 8)):
        a, b, c = rng.normal(size=(3, 1500))
        b = effect * a + np.sqrt(1 - effect**2) * b
        c = effect * b + np.sqrt(1 - effect**2) * c
        factors = {"a": a, "b": b, "c": c}
        tables[m] = pd.DataFrame({f"{f}{k}": v + rng.normal(0, 0.4, 1500) for f, v in factors.items() for k in "123"})
    model = "\n".join(f"{f} =~ {f}1 + {f}2 + {f}3" for f in "abc") + "\nb ~ a\nc ~ b + 0*a"
    fit = lina(model, tables)
    effects = fit.effects()
    np.testing.assert_allclose(effects.query("kind == 'direct'")[["estimate", "se"]], fit.edges[["estimate", "se"]])
    by_domain = fit.domain_edges.pivot(index="domain", columns="effect", values="unshrunk")
    gradient = by_domain.mean().to_numpy()[::-1]
    delta_method = np.sqrt(gradient @ by_domain.cov() @ gradient / 8)
    assert effects.query("kind == 'indirect'")["se"].item() == pytest.approx(delta_method, rel=0.03)
