"""The summary and the methods paragraph say what was done in each design."""

import numpy as np

import pylina
from pylina.api.fit import record_of
from pylina.output import methods_paragraph
from tests.fitting import lina
from tests.surveys import CHAIN, likert, survey


def texts_of(fit):
    return " ".join(fit.summary().split()), methods_paragraph.paragraph(record_of(fit), None)


def test_shared_ordinal_items_name_their_model_and_what_the_indices_are_of():
    truth = survey(CHAIN, rows=600)
    data = likert(truth.data).assign(site=np.arange(600) % 2)
    for text in texts_of(lina(truth.model, data, group="site")):
        assert "graded response model" in text
        assert "with the ordinal answers taken as continuous" in text
    for text in texts_of(lina(truth.model, data, group="site", invariance="none")):
        assert "WLSMV" in text
        assert "graded response model" not in text


def test_a_diary_counts_its_persons_and_takes_no_autoregression_for_an_arrow():
    truth = pylina.simulate(factors=2, edges=0, items=3, rows=1500, cluster_size=50, lagged_edges=1, noise="gaussian")
    fit = lina(truth.model, truth.data, cluster="cluster", time="time", lags=1)
    summary, paragraph = texts_of(fit)
    assert summary.startswith("pylina found 1 supported arrow and 2 autoregressive effects within persons")
    assert "Number of persons 30" in summary
    assert "30 persons" in paragraph


def test_a_required_arrow_without_a_link_is_called_doubtful():
    truth = survey(CHAIN, alone=["z"])
    summary, _ = texts_of(lina(f"{truth.model}\nz ~ a\nb ~ a", truth.data))
    assert "comes from your design or model: a -> b" in summary
    assert "but the link is doubtful: a -> z" in summary
