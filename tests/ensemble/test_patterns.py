"""Patterns that anyone sees in a plot, on generated data whose right answer is known.

Each is forecast as a user would: by `previsio.forecast` with the default model. That takes several
fits, so cases that can share their dates are the series of one table. A pattern is then held by
under half of the series, or by just two, which are too few to pool their effects. Some series are
plain noise, in which nothing may be found.
"""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from holidays import country_holidays

import previsio

WEEK = np.array([1.0, 0.9, 0.95, 1.05, 1.2, 1.35, 0.7])
MONTHS = np.array([0.7, 0.6, 0.8, 0.9, 1.1, 1.4, 1.7, 1.6, 1.1, 0.9, 0.8, 1.0])
#: The first day of Eid al-Fitr in Turkey, which moves by eleven days a year.
EID = pd.to_datetime(
    "2016-07-05 2017-06-25 2018-06-15 2019-06-04 2020-05-24 2021-05-13 2022-05-02".split()  # noqa: SIM905
)
SEEDS = (1, 2, 3)


@dataclass
class Case:
    """The right values of a series at each time, and how they are observed and judged."""

    right: np.ndarray
    #: The noise's standard deviation: as a share of the value, and as an amount.
    noise: float = 0.03
    added_noise: float = 0
    #: The largest error, as a share of the right value; of their mean, where that is 0.
    tolerance: float = 0.15
    #: What is observed before the noise, if that is not `right`.
    observed: np.ndarray | None = None
    #: How many series have it, each with noise of its own.
    draws: int = 1
    kind: str | None = None


@dataclass
class Table:
    """Cases on the same times, whose last `horizon` are forecast from those before."""

    times: pd.DatetimeIndex
    horizon: int
    cases: dict[str, Case]
    known: dict[str, np.ndarray] = field(default_factory=dict)
    past: dict[str, np.ndarray] = field(default_factory=dict)
    holidays: str | None = None


def plain(right, **options):
    return Case(right, tolerance=0.08, **options)


def weekly(times, size):
    return size * WEEK[times.day_of_week]


def last(count, values):
    return np.where(np.arange(len(values)) >= len(values) - count, values, np.nan)


def between(times, first, final):
    dates = times.strftime("%m-%d")
    return (dates >= first) & (dates <= final)


def winter(times):
    return np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25)


def daily_events(random):
    times = pd.date_range("2018", "2023-04-12")
    after_easter = np.array([(day - easter(day.year)).days for day in times.date])
    factors = {
        "a fixed date": np.where(between(times, "04-04", "04-04"), 2.5, 1),
        "a moving feast": np.where(after_easter == -2, 0.4, 1),
        "a month's ends": 1 + times.is_month_end + 0.6 * (times.day <= 2),
        "an nth weekday": 1 + ((times.day_of_week == 2) & ((times.day - 1) // 7 == 1)),
        "a yearly closure": ~between(times, "04-03", "04-19"),
        "a closure under way": ~between(times, "03-21", "04-06"),
        "a fair under way": 1 + between(times, "03-21", "04-06"),
        "closed on feasts": ~np.isin(after_easter, [-2, 1]),
    }
    cases = {name: Case(weekly(times, 80) * f, 0.04, draws=3) for name, f in factors.items()}
    cases["noise"] = Case(np.full(len(times), 100.0), 0.08, tolerance=0.1, draws=3)
    return Table(times, 14, cases)


def weekly_events(random):
    times = pd.date_range("2015", "2023-07-10", freq="W-MON")
    cases = {"noise": Case(np.full(len(times), 100.0), 0.08, tolerance=0.1, draws=3)}
    for name, date_in in {"midsummer": "{}-06-23".format, "easter": easter}.items():
        days = [pd.Timestamp(date_in(year)) for year in range(2015, 2024)]
        right = np.full(len(times), 50.0)
        right[times.searchsorted(days, side="right") - 1] *= 2.4
        cases[name] = Case(right, 0.04, draws=3)
    return Table(times, 16, cases)


def daily_seasons(random):
    times = pd.date_range("2018-10", "2023-05-10")
    is_weekend, is_third_week = times.day_of_week > 4, np.arange(len(times)) % 21 == 3
    turn = np.where(between(times, "04-11", "07-03"), np.where(is_weekend, 0.4, 2), 1)
    open_season = weekly(times, 150) * between(times, "04-18", "10-09")
    cases = {
        "open for a season": Case(last(1348, open_season), draws=2),
        "a week that turns": Case(np.where(is_weekend, 150.0, 70) * turn, draws=2),
        "every third week": Case(last(603, weekly(times, 60) * (1 + 1.2 * is_third_week)), draws=2),
        "never closed": plain(last(1348, weekly(times, 150))),
        "a week that stays": plain(np.where(is_weekend, 150.0, 70)),
        "every week alike": plain(last(603, weekly(times, 60))),
    }
    return Table(times, 45, cases)


def rows_of_one_season_only(random):
    times = pd.date_range("2018-07", "2022-08-31")
    summers = np.where(times.month.isin([7, 8]), weekly(times, 90), np.nan)
    busy_august = Case(summers * np.where(times.month == 7, 1, 1.8), draws=2)
    return Table(times, 365, {"a busy August": busy_august, "noise": plain(summers)})


def the_days_around_a_moving_feast(random):
    times = pd.date_range("2016", "2022-05-14")
    after = (times.to_numpy()[:, None] - EID.to_numpy()).astype("m8[D]").astype(int)
    after = after[np.arange(len(times)), np.abs(after).argmin(axis=1)]
    factor = np.select([(after >= -6) & (after < 0), (after >= 0) & (after < 5)], [1.7, 0.4], 1)
    right = weekly(times, 80) * factor
    cases = {"six years": Case(right), "four years": Case(last(1595, right))}
    return Table(times, 28, cases, holidays="TR")


def the_month_before_a_moving_feast(random):
    times = pd.date_range("2016", "2022-05-01")
    days_before = (EID.to_numpy() - times.to_numpy()[:, None]).astype("m8[D]").astype(int)
    is_fasting = ((days_before > 0) & (days_before <= 30)).any(axis=1)
    case = Case(weekly(times, 80) * np.where(is_fasting, 1.4, 1), tolerance=0.12)
    return Table(times, 40, {"series": case}, holidays="TR")


def bridge_days(random):
    times = pd.date_range("2019", "2023-12-10")
    holidays = pd.DatetimeIndex(list(country_holidays("ES", years=range(2018, 2025))))
    is_off = (times.day_of_week > 4) | times.isin(holidays)
    is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
    assert is_bridge[-14:].any()
    right = np.select([is_off, is_bridge], [30.0, 55], 100)
    return Table(times, 14, {"series": Case(right)}, holidays="ES")


def working_days_in_a_month(random):
    times = pd.date_range("2012", "2020-12", freq="MS")
    days = [len(pd.bdate_range(first, first + pd.offsets.MonthEnd())) for first in times]
    return Table(times, 12, {"series": Case(37.0 * np.array(days), 0.01, tolerance=0.035)})


def a_campaign_that_fades_and_leaves_a_dip(random):
    times, is_on, factor = pd.date_range("2022", periods=620), np.zeros(620), np.ones(620)
    for start in [*range(20, 560, 45) + random.integers(0, 12, 12), 602]:
        is_on[start : start + 7] = 1
        factor[start : start + 11] = [*np.linspace(2.6, 1.3, 7), 0.6, 0.6, 0.6, 0.6]
    return Table(times, 21, {"series": Case(weekly(times, 90) * factor)}, {"campaign": is_on})


def two_odd_hours(random):
    times = pd.date_range("2023-03-06", periods=24 * 7 * 6, freq="h")
    right = 0.5 + 0.4 * (times.hour > 17)
    observed = right.copy()
    observed[[-24 * 9 + 3, -24 * 8 + 3]] = 20
    case = Case(np.where(times.day_of_week < 5, right, np.nan), observed=observed, tolerance=0.5)
    return Table(times, 24 * 7, {"series": case})


def a_feast_that_moves_between_months(random, size=1.5):
    times = pd.date_range("2008", "2020-04", freq="MS")
    month = np.where(times.year.isin([2009, 2012, 2014, 2017, 2020]), 1, 2)
    right = 400.0 * np.where(times.month == month, size, 1)
    case = plain(right) if size == 1 else Case(right, draws=2)
    return Table(times, 6, {"series": case}, holidays="KR")


def monthly_oddities(random):
    times = pd.date_range(end="2020-12", periods=130, freq="MS")
    seasonal = last(84, 900 * MONTHS[times.month - 1])
    strike = np.where((times >= "2019-05") & (times < "2019-08"), 0.15, 1)
    cycle = 1 + 0.4 * np.sin(2 * np.pi * np.arange(130) / 11)
    cases = {
        "a one-off": Case(seasonal, observed=seasonal * strike, draws=3),
        "every eleven months": Case(500 * cycle, draws=2),
        "noise": plain(np.full(130, 500.0), draws=2),
    }
    return Table(times, 12, cases)


def outages_that_have_ended(random):
    times, cases = pd.date_range("2022", periods=314), {}
    for days, since in [(9, 1), (20, 2), (30, 5)]:
        observed = weekly(times, 100)
        observed[300 - since - days : 300 - since] = 0
        cases[f"{days} days"] = Case(weekly(times, 100), observed=observed)
    return Table(times, 14, cases)


def a_past_covariate_that_leads(random):
    times, visits = pd.date_range("2022", periods=400), random.uniform(40, 160, 410)
    case = Case(weekly(times, 50) * visits[:-10] / 100, draws=2)
    return Table(times, 10, {"series": case}, past={"visits": visits[10:]})


def a_flag_that_acts_later(random):
    times, sent = pd.date_range("2022", periods=500), 1.0 * (random.random(504) < 0.12)
    case = Case(weekly(times, 120) * (1 + 0.8 * sent[:-4]), draws=2)
    return Table(times, 21, {"series": case}, {"sent": sent[4:]})


def rare_flag(random, length):
    flag = 1.0 * (random.random(length) < 0.02)
    flag[-12] = 1
    return flag


def a_rare_flag_that_acts_over_days(random):
    times, sent = pd.date_range("2021", periods=900), rare_flag(random, 900)
    factor = 1 + np.convolve(sent, [0, 0, 0.8, 0.5, 0.25])[:900]
    return Table(times, 14, {"series": Case(weekly(times, 120) * factor, draws=2)}, {"sent": sent})


def temperatures(random, times):
    degrees = 14 - 11 * winter(times) + random.normal(0, 3.5, len(times))
    degrees[-7:] = 2, 8, 14, 19, 23, 26, 29
    return degrees


def heating_and_cooling(random):
    times = pd.date_range("2021", "2023-04-20")
    degrees = temperatures(random, times)
    factor = 1 + 0.09 * np.maximum(13 - degrees, 0) + 0.14 * np.maximum(degrees - 21, 0)
    return Table(times, 7, {"series": Case(300 * factor, draws=2)}, {"degrees": degrees})


def covariates_and_feasts_that_do_nothing(random):
    times = pd.date_range("2018", "2022-05-14")
    known = {
        "sent": 1.0 * (random.random(len(times)) < 0.12),
        "seldom_sent": rare_flag(random, len(times)),
        "degrees": temperatures(random, times),
    }
    cases = {f"{n} days": plain(last(n, weekly(times, 80))) for n in (400, 500, 900, len(times))}
    cases["no week"] = plain(last(840, np.full(len(times), 300.0)))
    return Table(times, 28, cases, known, {"visits": random.uniform(40, 160, len(times))}, "TR")


def an_exact_driver(random):
    times, orders = pd.date_range("2022", periods=300), random.uniform(0, 40, 300)
    orders[-3:] = 1, 45, 2
    return Table(times, 10, {"series": Case(15 + 6 * orders, 0, 1, draws=3)}, {"orders": orders})


def a_flag_that_closes_a_shop(random):
    times, is_open = pd.date_range("2022", periods=300), 1.0 * (random.random(300) > 0.08)
    is_open[-4] = 0
    case = Case(weekly(times, 200) * is_open, 0.04, draws=3)
    return Table(times, 10, {"series": case}, {"open": is_open})


def a_covariate_in_words(random):
    times, offer = pd.date_range("2022", periods=210), random.choice(["none", "flyer", "tv"], 210)
    right = 90 * pd.Series(offer).map({"none": 1, "flyer": 1.4, "tv": 2.2}).to_numpy()
    return Table(times, 10, {"series": Case(right, 0.04, draws=3)}, {"offer": offer})


def young_series_of_two_families(random, swing=0.5):
    times, cases = pd.date_range("2020-01-06", periods=170, freq="W-MON"), {}
    for number, size in enumerate(random.uniform(50, 400, 14)):
        kind, sign = ("coats", 1) if number % 2 else ("fans", -1)
        right = last(26 if number >= 12 else 170, size * (1 + swing * sign * winter(times)))
        cases[f"item {number}"] = Case(right, tolerance=0.15 if swing else 0.08, kind=kind)
    return Table(times, 20, cases)


def solar_output_as_days_change(random, end):
    times = pd.date_range("2022-03", end, freq="h")
    height = np.cos(np.pi * (times.hour.to_numpy() - 12) / 12) - 0.45 * winter(times)
    output = 70 * np.maximum(height, 0)
    # Dawn and dusk are not judged.
    case = Case(np.where(np.abs(height) < 0.2, np.nan, output), observed=output)
    return Table(times, 24, {"series": case})


def level_shifts(random):
    times = pd.date_range("2022", periods=407)
    cases = {
        f"times {f}": Case(weekly(times, 60) * np.where(np.arange(407) < 365, 1, f), 0.04, draws=3)
        for f in (0.3, 4)
    }
    return Table(times, 7, cases)


def launched_and_discontinued(random):
    times, day = pd.date_range("2022", periods=507), np.arange(507)
    is_sold = {"steady": day >= 0, "launched": day >= 440, "discontinued": day < 330}
    cases = {name: Case(weekly(times, 70) * sold, 0.08, draws=3) for name, sold in is_sold.items()}
    return Table(times, 7, cases)


#: Short series, which must do without neighbours: the frequency, the length of the history, the
#: horizon, and the case as a function of the step's number.
SHORT_SERIES = {
    "two years of months": ("MS", 24, 12, SEEDS, lambda t: Case(300 * MONTHS[(t + 3) % 12])),
    "a yearly trend": ("YS", 8, 5, SEEDS, lambda t: Case(5.0 + 7 * t, 0, 0.3)),
    "a monthly decline": ("MS", 15, 5, SEEDS, lambda t: Case(130.0 - 4 * t, 0, 0.3)),
    "a daily trend": ("D", 40, 5, SEEDS, lambda t: Case(5.0 + 3 * t, 0, 0.3)),
    "monthly noise": ("MS", 24, 12, SEEDS, lambda t: Case(100.0 + 0 * t, 0.08, tolerance=0.1)),
    "yearly noise": ("YS", 12, 12, SEEDS, lambda t: Case(100.0 + 0 * t, 0.08, tolerance=0.1)),
    "3% a week": ("W", 80, 13, (1, 2), lambda t: Case(100 * 1.03**t, 0.02)),
    "two years of quarters": (
        "QS",
        8,
        4,
        (1, 2),
        lambda t: Case(200 * np.array([0.7, 1, 1.5, 0.8])[t % 4], 0.02),
    ),
    "an S-curve": (
        "MS",
        48,
        12,
        (1, 2),
        lambda t: Case(50 + 1000 / (1 + np.exp(5.6 - t / 5)), 0.02),
    ),
}


def short_series(random, name):
    freq, length, horizon, _, case_at = SHORT_SERIES[name]
    times = pd.date_range("2001", periods=length + horizon, freq=freq)
    return Table(times, horizon, {"series": case_at(np.arange(len(times)))})


#: By name, the function that makes each table and its seed.
TABLES = {
    make.__name__: (make, 1)
    for make in [
        daily_events,
        weekly_events,
        daily_seasons,
        rows_of_one_season_only,
        the_days_around_a_moving_feast,
        the_month_before_a_moving_feast,
        bridge_days,
        working_days_in_a_month,
        a_campaign_that_fades_and_leaves_a_dip,
        two_odd_hours,
        a_feast_that_moves_between_months,
        monthly_oddities,
        outages_that_have_ended,
        a_past_covariate_that_leads,
        a_flag_that_acts_later,
        a_rare_flag_that_acts_over_days,
        heating_and_cooling,
        covariates_and_feasts_that_do_nothing,
        an_exact_driver,
        a_flag_that_closes_a_shop,
        a_covariate_in_words,
        level_shifts,
        launched_and_discontinued,
    ]
}
TABLES |= {
    "a feast that moves no month": (partial(a_feast_that_moves_between_months, size=1), 3),
    "young series 1": (young_series_of_two_families, 1),
    "young series 2": (young_series_of_two_families, 2),
    "young series of noise": (partial(young_series_of_two_families, swing=0), 3),
    "solar in spring": (partial(solar_output_as_days_change, end="2023-03-05"), 0),
    "solar in autumn": (partial(solar_output_as_days_change, end="2023-10-20"), 0),
}
TABLES |= {
    f"{name} {seed}": (partial(short_series, name=name), seed)
    for name, (_, _, _, seeds, _) in SHORT_SERIES.items()
    for seed in seeds
}


def make_table(name):
    make, seed = TABLES[name]
    random = np.random.default_rng(seed)
    return make(random), random


@cache
def forecast_table(name):
    """Return the forecast's rows, with each one's `case`, `right` value and `tolerance`."""
    table, random = make_table(name)
    is_ahead = np.arange(len(table.times)) >= len(table.times) - table.horizon
    past = {key: np.where(is_ahead, np.nan, values) for key, values in table.past.items()}
    given, answers = [], []
    for label, case in table.cases.items():
        observed = case.right if case.observed is None else case.observed
        for draw in range(case.draws):
            y = observed * random.normal(1, case.noise, len(observed))
            if case.added_noise:
                y += random.normal(0, case.added_noise, len(y))
            keys = pd.DataFrame({"unique_id": f"{label} #{draw}", "ds": table.times})
            rows = keys.assign(y=np.where(is_ahead, np.nan, y), **table.known, **past)
            rows = rows.assign(family=case.kind) if case.kind else rows
            given.append(rows[rows["y"].notna() | (is_ahead & bool(table.known))])
            answer = keys.assign(case=label, right=case.right, tolerance=case.tolerance)
            answers.append(answer[is_ahead].dropna())
    result = previsio.forecast(
        pd.concat(given), table.horizon, target="y", id="unique_id", holidays=table.holidays
    )
    return pd.concat(answers).merge(result.forecast, "left", on=["unique_id", "ds"])


def rows_of(table, case):
    rows = forecast_table(table)
    return rows[rows["case"] == case]


def each_case():
    for table in TABLES:
        for case in make_table(table)[0].cases:
            if case != "discontinued":
                yield table, case


@pytest.mark.parametrize(("table", "case"), list(each_case()))
def test_the_forecast_is_near_the_right_values(table, case):
    rows = rows_of(table, case)
    sizes = rows["right"].abs().replace(0, rows["right"].mean())
    errors = (rows["forecast"] - rows["right"]).abs() / sizes
    assert errors.max(skipna=False) < rows["tolerance"].iloc[0]


@pytest.mark.parametrize(
    ("table", "case"),
    [("a_flag_that_closes_a_shop", "series"), ("launched_and_discontinued", "discontinued")],
)
def test_what_is_closed_or_discontinued_is_exactly_zero(table, case):
    assert set(rows_of(table, case).query("right == 0")["forecast"]) == {0}


def test_a_level_shift_leaves_ordinary_intervals():
    rows = forecast_table("level_shifts")
    assert ((rows["hi_95"] - rows["lo_95"]) / rows["right"]).max() < 1


def test_a_launched_series_has_intervals_as_wide_as_its_noise():
    rows = rows_of("launched_and_discontinued", "launched")
    widths = ((rows["hi_95"] - rows["lo_95"]) / rows["right"]).groupby(rows["unique_id"]).mean()
    assert (widths / (2 * 1.96 * 0.08)).between(0.5, 2.5).all()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("curve", ["3% a week", "two years of quarters", "an S-curve"])
def test_the_bounds_of_a_plain_curve_do_not_explode(curve, seed):
    rows = forecast_table(f"{curve} {seed}")
    assert (rows["hi_95"] < 4 * rows["right"]).all()
