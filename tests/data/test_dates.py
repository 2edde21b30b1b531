"""Time columns as apps and spreadsheets write them, against the stamps that they were written from."""

import numpy as np
import pandas as pd
import pytest

from pylina import PylinaError
from pylina.data import dates, schedule

STAMPS = pd.Series(pd.date_range("2024-03-02 08:05", periods=90, freq="13h"))
DAYS = pd.Series(pd.date_range("2024-03-10", periods=30))


def read(cells, series=None):
    return dates.read(pd.Series(cells), "t", np.zeros(len(cells), dtype=int) if series is None else series)


def seconds(stamps):
    return (pd.Series(stamps) - pd.Timestamp("1970-01-01")).dt.total_seconds().to_numpy()


@pytest.mark.parametrize(
    ("form", "hours_east"),
    [
        ("%Y-%m-%dT%H:%M:%S.000Z", 0),
        ("%Y-%m-%d %H:%M:%S-0500", -5),
        ("%Y/%m/%d %I:%M:%S %p GMT+5:30", 5.5),
        ("%Y/%m/%d %I:%M:%S %p EST", -5),
        ("%Y-%m-%d %H:%M Asia/Tokyo", 9),
        ("%Y-%m-%d %H:%M PHT", 0),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", 1),
        ("%a %b %d %H:%M:%S CET %Y", 1),
        ("%m/%d/%y %I:%M %p", 0),
        ("%m/%d/%Y, %I:%M%p", 0),
        ("%d.%m.%y %H.%M", 0),
        ("%d-%b-%y %H:%M", 0),
        ("%d%b%Y:%H:%M:%S", 0),
        ("%A, %B %d, %Y at %I:%M %p", 0),
        ("%Y%m%d%H%M", 0),
        ("%Y%m%dT%H%M%S", 0),
    ],
)
def test_stamps(form, hours_east):
    times = read(STAMPS.dt.strftime(form))
    np.testing.assert_array_equal(times.values, seconds(STAMPS) - 3600 * hours_east)
    np.testing.assert_array_equal(times.clock, seconds(STAMPS) % dates.DAY)


@pytest.mark.parametrize("form", ["%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%Y.%m.%d", "%d %B %Y"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled", "as text"])
def test_a_daily_series_is_read_in_any_order_of_rows(form, order):
    text = DAYS.drop([4, 17]).dt.strftime(form)
    text = {
        "oldest first": text,
        "newest first": text[::-1],
        "shuffled": text.sample(frac=1, random_state=0),
        "as text": text.sort_values(),
    }[order]
    np.testing.assert_array_equal(read(text).values, seconds(DAYS[text.index]))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%y.%m.%d", "%Y%m", "%Y-%m", "%b %Y"])
def test_a_monthly_series_is_not_taken_for_twelve_days_a_year(form):
    months = pd.date_range("2011-01-01", periods=60, freq="MS")
    np.testing.assert_array_equal(read(months.strftime(form)).values, seconds(months))


def test_the_order_within_each_person_settles_day_against_month():
    truth = pd.to_datetime(["2024-01-05", "2024-02-03", "2024-07-04", "2024-08-01"] * 2)
    times = read(truth.strftime("%d/%m/%Y"), np.repeat([0, 1], 4))
    np.testing.assert_array_equal(times.values, seconds(truth))
    assert "day, month, year, which puts the rows in order" in times.note


def test_summer_time_changes_no_interval():
    hours = pd.Series(pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin"))
    for column in (hours, hours.astype(str), hours.dt.strftime("%d.%m.%Y %H:%M %Z")):
        assert set(np.diff(read(column).values)) == {3600}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "02/01/2024"], "day or the month first"),
        (["13/02/2024", "02/14/2024"], "is no date, if it is read as the others are"),
        (["2024-03-01", "soon"], r"'soon', which is no number or date \(row 2\)"),
        (["2024-03-01 25:61"], "no number or date"),
        (["Monday", "Tuesday"], "no number or date"),
        (["18-24"], "no number or date"),
        (["2024-03-01 10:00 XYT", "2024-03-02 10:00 XYST"], "'XYST' is not known"),
    ],
)
def test_what_cannot_be_read_is_named(cells, message):
    with pytest.raises(PylinaError, match=message):
        read(cells)


def prompts(hours, jitter=0):
    """Sixty days of prompts, a fifth of them missed; and which of the others follow a prompt of the same day."""
    rng = np.random.default_rng(0)
    number = np.flatnonzero(rng.random(60 * len(hours)) > 0.2)
    day, slot = np.divmod(number, len(hours))
    minutes = 60 * (24 * day + np.array(hours)[slot]) + rng.uniform(0, jitter, len(number))
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min")
    return stamps, day, np.array(hours)[slot], (np.diff(number) == 1) & (np.diff(day) == 0)


def follows(*columns):
    return schedule.jumps([read(column) for column in columns], np.zeros(len(columns[0]), dtype=int))[0] == 1


@pytest.mark.parametrize("hours", [(8, 12, 20), (8, 20), (9, 22), (8, 16, 18), (9, 12, 15, 18, 21), (14, 19, 25)])
@pytest.mark.parametrize("jitter", [0, 25])
def test_nights_and_missed_prompts_are_gaps_and_an_uneven_schedule_is_not(hours, jitter):
    stamps, day, hour, truth = prompts(hours, jitter)
    np.testing.assert_array_equal(follows(stamps), truth)
    np.testing.assert_array_equal(follows(day, hour), truth)
    np.testing.assert_array_equal(follows(day, stamps), truth)


def test_a_date_and_a_time_of_day_in_two_columns():
    stamps, _, _, truth = prompts((8, 12, 20), 25)
    np.testing.assert_array_equal(follows(stamps.strftime("%d/%m/%y"), stamps.strftime("%I:%M %p")), truth)


def test_the_night_of_a_far_country_is_found_in_utc():
    stamps, _, _, truth = prompts((8, 12, 20))
    np.testing.assert_array_equal(follows(stamps.tz_localize("Etc/GMT-12").tz_convert("UTC")), truth)


@pytest.mark.parametrize("every", ["10s", "h", "6h", "D"])
def test_an_even_series_has_no_nights(every):
    assert follows(pd.date_range("2024-01-01 03:00", periods=200, freq=every)).all()
