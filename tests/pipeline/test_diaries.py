"""Diaries as they come: several time columns, repeats, dates as a trend, and rows in the wrong order."""

import numpy as np
import pandas as pd
import pytest

from pylina import PylinaError
from pylina.api.fit import record_of
from pylina.pipeline.postfit import prediction
from tests.fitting import lina
from tests.pipeline.test_time import crossing, factors_in_time
from tests.surveys import measured, mentions

PEOPLE, DAYS, HOURS = 10, 20, np.array([8, 12, 20])
RNG = np.random.default_rng(0)
TRUTH = measured(factors_in_time(RNG, DAYS * 3, people=PEOPLE), RNG, error=0.5)
PERSON, DAY, BEEP = np.indices((PEOPLE, DAYS, 3)).reshape(3, -1)
STAMPS = pd.Timestamp("2024-03-20") + pd.to_timedelta(24 * DAY + HOURS[BEEP], unit="h")
DATA = TRUTH.data.assign(person=PERSON, day=DAY, beep=BEEP)


def fitted(data=DATA, **options):
    return lina(TRUTH.model, data, **{"cluster": "person", "time": ["day", "beep"], "lags": 1, **options})


def scores_of(fit, rows):
    return prediction.scores(record_of(fit), prediction.scorers(record_of(fit)), rows, None)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_day_and_beep_and_stamps_give_the_same_pairs(fit):
    assert crossing(fit) == {("a", "c", 1)}
    assert fit.options["time"] == ["day", "beep"]
    assert mentions(fit, "400 of 590 pairs of successive rows. Not used: 190 across a change in 'day'.")
    stamped = fitted(DATA.assign(t=STAMPS), time=["t"])
    assert stamped.options["time"] == "t"
    assert mentions(stamped, "400 of 590 pairs of successive rows. Not used: 190 across a night.")
    np.testing.assert_allclose(stamped.lagged_edges["estimate"], fit.lagged_edges["estimate"], atol=0.01)


def test_the_note_counts_each_reason():
    data = DATA.drop(1).assign(a1=DATA["a1"].mask(DATA.index == 4))
    reasons = "190 across a change in 'day', 1 across a missed prompt or another gap, 1 across an empty or dropped row"
    assert mentions(fitted(data), f"396 of 588 pairs of successive rows. Not used: {reasons}.")


def test_empty_prompts_and_exact_copies_change_nothing(fit):
    empty = DATA[["person", "day", "beep"]]
    messy = fitted(pd.concat([empty, DATA, DATA[:3], empty.assign(beep=np.nan)], ignore_index=True))
    pd.testing.assert_frame_equal(messy.lagged_edges, fit.lagged_edges)
    assert mentions(messy, "Dropped 3 rows that had an exact copy")
    assert not mentions(messy, "no value in")


def test_rows_that_disagree_about_one_time_are_dropped_in_any_order():
    data = pd.concat([DATA, DATA[7:8].assign(a1=0.0)], ignore_index=True)
    without = fitted(DATA.assign(a1=DATA["a1"].mask(DATA.index == 7)))
    for rows in (data, data[::-1]):
        repeated = fitted(rows)
        assert mentions(repeated, "Dropped all 2 rows that give different answers")
        pd.testing.assert_frame_equal(repeated.lagged_edges, without.lagged_edges)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "beep"}, r"570 of 600 answered rows.*time=\['day', 'beep'\]"),
        ({"time": "day"}, r"400 of 600 answered rows.*--time day,beep"),
        ({"cluster": None}, "cluster='person'"),
        ({"time": ["day", "Day"]}, "names a column twice"),
        ({"time": 3}, "list of names"),
        ({"weights": "beep"}, "both time and weights"),
    ],
)
def test_misuse_is_named(options, message):
    with pytest.raises(PylinaError, match=message):
        fitted(**options)


@pytest.mark.parametrize("form", [None, "%Y%m%d%H%M", "%d.%m.%y %H:%M", "%Y/%m/%d %I:%M %p GMT+1"])
def test_dates_detrend_as_their_number_of_days_does(form):
    trending = DATA.assign(**TRUTH.data.add(DAY / 5, axis=0))
    by_number = fitted(trending.assign(t=DAY + HOURS[BEEP] / 24), exogenous=["t"])
    data = trending.assign(t=STAMPS if form is None else STAMPS.strftime(form))
    by_date = fitted(data, exogenous=["t"])
    np.testing.assert_allclose(by_date.lagged_edges["estimate"], by_number.lagged_edges["estimate"], atol=1e-4)
    assert crossing(fitted(data, time="t", exogenous=["t"])) == {("a", "c", 1)}
    if form != "%d.%m.%y %H:%M":  # which has two readings, and warns
        new, by_days = data[::100], trending.assign(t=DAY + HOURS[BEEP] / 24)[::100]
        np.testing.assert_allclose(scores_of(by_date, new), scores_of(by_number, by_days), atol=1e-3)


def test_without_time_the_dates_are_a_witness():
    data = DATA.assign(t=STAMPS.astype(str), born="1990-05-17")
    assert mentions(fitted(data, time=None), "the order of the rows was taken for time")
    backwards = fitted(data[::-1], time=None)
    assert mentions(backwards, "'t' run backwards in 590 of 590 steps")
    pd.testing.assert_frame_equal(backwards.lagged_edges, fitted(data, time="t").lagged_edges)
    assert mentions(fitted(data.iloc[[1, 0, *range(2, 600)]], time=None), "run backwards in 1 of 590 steps")
    with pytest.raises(PylinaError, match="cannot stand for time"):
        fitted(DATA.assign(t=STAMPS.date)[::-1], time=None)


@pytest.mark.parametrize(("epoch", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1s"), ("1970-01-01", "1ms")])
def test_serial_times_have_nights(epoch, unit):
    serial = np.round((STAMPS - pd.Timestamp(epoch)) / pd.Timedelta(unit), 5)
    assert mentions(fitted(DATA.assign(t=serial), time="t"), "Not used: 190 across a night.")
