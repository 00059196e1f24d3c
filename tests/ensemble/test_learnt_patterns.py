"""Patterns that `auto`'s regression learns, each with a twin on noise where it finds nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.predictor.covariates import public_holidays
from previsio.series.frames import to_panel

WEEK = np.array([0.9, 1.0, 1.05, 1.0, 1.25, 1.4, 0.6])
#: The first day of Eid al-Fitr in Turkey, which moves by eleven days a year.
FEAST = pd.to_datetime(
    [
        "2016-07-05",
        "2017-06-25",
        "2018-06-15",
        "2019-06-04",
        "2020-05-24",
        "2021-05-13",
        "2022-05-02",
    ]
)


def panel_of(times, y, known=(), past=(), **more):
    known, past = dict(known), dict(past)
    wide = pd.DataFrame(np.reshape(y, (len(times), -1)), pd.Index(times, name="ds"))
    table = wide.rename(columns="s{:02}".format).melt(None, None, "unique_id", "y", None, False)
    panel = to_panel(table.assign(**known, **past).reset_index(), None, [*known], [*past])
    return replace(panel, **more)


def between(times, first, last):
    dates = times.strftime("%m-%d")
    return (dates >= first) & (dates <= last)


def wave(times):
    return np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25)


# Each gives the times, the plain values, the pattern's factor on them, the horizon, and the rest.


def open_for_a_season(random):
    times = pd.date_range("2019-09", "2023-05-10")
    return times, 150 * WEEK[times.day_of_week], between(times, "04-18", "10-09"), 40, {}


def rows_of_one_season_only(random):
    times = pd.date_range("2018-07", "2022-08-31")
    plain = np.where(times.month.isin([7, 8]), 90 * WEEK[times.day_of_week], np.nan)
    return times, plain, np.where(times.month == 7, 1, 1.8), 365, {}


def a_week_that_turns(random):
    times = pd.date_range("2019", "2023-07-20")
    turned = np.where(times.day_of_week > 4, 0.4, 2)
    plain = np.where(times.day_of_week > 4, 150.0, 70)
    return times, plain, np.where(between(times, "06-21", "09-12"), turned, 1), 45, {}


def the_days_around_a_moving_feast(random):
    times = pd.date_range(random.choice(["2016", "2018"]), "2022-05-14")
    after = (times.to_numpy()[:, None] - FEAST.to_numpy()).astype("m8[D]").astype(int)
    nearest = after[np.arange(len(times)), np.abs(after).argmin(axis=1)]
    factor = np.select(
        [(nearest >= -6) & (nearest < 0), (nearest >= 0) & (nearest < 5)], [1.7, 0.4], 1
    )
    holidays = public_holidays("TR", range(2015, 2024))
    return times, 80 * WEEK[times.day_of_week], factor, 28, {"holidays": holidays}


def a_feast_that_moves_between_months(random):
    times, holidays = (
        pd.date_range("2008", "2020-04", freq="MS"),
        public_holidays("KR", range(2007, 2022)),
    )
    january = times.year.isin([2009, 2012, 2014, 2017, 2020])
    factor = np.where(times.month == np.where(january, 1, 2), 1.5, 1)
    return times, np.full(len(times), 400.0), factor, 6, {"holidays": holidays}


def every_third_week(random):
    times = pd.date_range("2021", periods=600)
    return times, 60 * WEEK[times.day_of_week], np.where(np.arange(600) % 21 == 3, 2.2, 1), 42, {}


def every_eleven_months(random):
    times = pd.date_range("2010", periods=130, freq="MS")
    return times, np.full(130, 500.0), 1 + 0.4 * np.sin(2 * np.pi * np.arange(130) / 11), 12, {}


def a_past_covariate_that_leads(random):
    times, visits = pd.date_range("2022", periods=400), random.uniform(40, 160, 410)
    plain = 50 * WEEK[times.day_of_week]
    return times, plain, visits[:-10] / 100, 10, {"past": {"visits": visits[10:]}}


def a_flag_that_acts_later(random):
    times, sent = pd.date_range("2022", periods=500), 1.0 * (random.random(504) < 0.12)
    plain = 120 * WEEK[times.day_of_week]
    return times, plain, 1 + 0.8 * sent[:-4], 21, {"known": {"sent": sent[4:]}}


def a_rare_flag_that_acts_over_days(random):
    times, sent = pd.date_range("2021", periods=900), 1.0 * (random.random(900) < 0.02)
    sent[-12] = 1
    factor = 1 + np.convolve(sent, [0, 0, 0.8, 0.5, 0.25])[:900]
    return times, 120 * WEEK[times.day_of_week], factor, 14, {"known": {"sent": sent}}


def heating_and_cooling(random):
    times = pd.date_range("2021", "2023-04-20")
    degrees = 14 - 11 * wave(times) + random.normal(0, 3.5, len(times))
    degrees[-7:] = 2, 8, 14, 19, 23, 26, 29
    factor = 1 + 0.09 * np.maximum(13 - degrees, 0) + 0.14 * np.maximum(degrees - 21, 0)
    return times, np.full(len(times), 300.0), factor, 7, {"known": {"degrees": degrees}}


def a_young_series_of_a_family(random):
    times, sign = pd.date_range("2020-01-06", periods=170, freq="W-MON"), np.tile([1, -1], 7)
    plain = np.tile(random.uniform(50, 400, 14), (170, 1))
    plain[:-26, -2:] = np.nan
    kinds = {f"s{number:02}": str(own) for number, own in enumerate(sign)}
    return times, plain, 1 + 0.5 * sign * wave(times)[:, None], 20, {"kinds": kinds}


PATTERNS = [
    open_for_a_season,
    rows_of_one_season_only,
    a_week_that_turns,
    the_days_around_a_moving_feast,
    a_feast_that_moves_between_months,
    every_third_week,
    every_eleven_months,
    a_past_covariate_that_leads,
    a_flag_that_acts_later,
    a_rare_flag_that_acts_over_days,
    heating_and_cooling,
    a_young_series_of_a_family,
]


def worst_error(times, right, horizon, more, random, y=None):
    """As a share of each right value; of their mean, where that is 0."""
    y = right * random.normal(1, 0.03, right.shape) if y is None else y
    panel, end = panel_of(times, y, **more), len(times) - horizon
    model = Auto(AutoSettings(trees=20, rows=10_000))
    model.fit(panel.history(end), horizon)
    forecast = model.predict(panel.history(end), panel.future(end, horizon)).values
    right = right[end:].reshape(forecast.shape)
    return np.nanmax(np.abs(forecast - right) / np.where(right == 0, np.nanmean(right), right))


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_pattern_is_learnt(pattern, seed):
    random = np.random.default_rng(seed)
    times, plain, factor, horizon, more = pattern(random)
    assert worst_error(times, plain * factor, horizon, more, random) < 0.15


@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_is_not_invented_in_noise(pattern):
    random = np.random.default_rng(3)
    times, plain, _, horizon, more = pattern(random)
    assert worst_error(times, plain, horizon, more, random) < 0.08


@pytest.mark.parametrize(("days", "since"), [(9, 1), (20, 2), (30, 5)])
def test_an_outage_that_has_ended_is_forgotten(days, since):
    random, times = np.random.default_rng(days), pd.date_range("2022", periods=314)
    right = 100 * WEEK[times.day_of_week]
    y = right * random.normal(1, 0.03, 314)
    y[300 - since - days : 300 - since] = 0
    assert worst_error(times, right, 14, {}, random, y) < 0.15


@pytest.mark.parametrize("end", ["2023-03-05", "2023-10-20"])
def test_days_that_lengthen_or_shorten_do_not_make_solar_output_sparse(end):
    times, random = pd.date_range("2022-03", end, freq="h"), np.random.default_rng(0)
    height = np.cos(np.pi * (times.hour.to_numpy() - 12) / 12) - 0.45 * wave(times)
    right = 70 * np.maximum(height, 0)
    # Dawn and dusk are not judged.
    judged = np.where(np.abs(height) < 0.2, np.nan, right)
    assert (
        worst_error(times, judged, 24, {}, random, right * random.normal(1, 0.03, len(times)))
        < 0.15
    )
