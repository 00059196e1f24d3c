"""Forecasts across clock changes. All data is generated, with its right values known."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import previsio
from previsio import Predictor
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.series.frames import to_panel

MADRID, SPRING, AUTUMN = "Europe/Madrid", "2024-03-31", "2024-10-27"


def around(change, days_before, days_after, zone=MADRID, freq="h"):
    first, stop = (pd.Timestamp(change) + pd.Timedelta(days=n) for n in (-days_before, days_after))
    return pd.date_range(first, stop, freq=freq, tz=zone, inclusive="left")


def home(times):
    return np.where(times.hour.isin([7, 20, 21]), 1.8, 0.3) * np.where(times.day_of_week > 4, 2, 1)


def standard_hours(times):
    offset = times[0].utcoffset() - times[0].dst()
    standard = times.tz_convert(None) + offset
    return np.asarray(standard.hour + standard.minute / 60)


def solar(times):
    return 5 * np.maximum(np.sin(np.pi * (standard_hours(times) - 7) / 12), 0).round(6)


def table_of(times, **shapes):
    return pd.concat(
        pd.DataFrame({"unique_id": name, "ds": times, "y": shape(times)})
        for name, shape in shapes.items()
    )


def split(table, end, steps):
    times = table["ds"].unique()
    return table[table["ds"].isin(times[:end])], table[table["ds"].isin(times[end : end + steps])]


@pytest.mark.parametrize("steps", [1, 5, 24, 72])
@pytest.mark.parametrize(
    ("change", "zone", "freq"),
    [(SPRING, MADRID, "h"), (AUTUMN, MADRID, "15min"), ("2024-10-06", "Australia/Sydney", "30min")],
)
def test_from_any_origin_routines_keep_their_local_hour_and_the_sun_its_own(
    change, zone, freq, steps
):
    times = around(change, 22, 12, zone, freq)
    panel = to_panel(table_of(times, home=home, solar=solar))
    start = 22 * panel.frequency.cycle
    origins = np.r_[start - steps : start + 20, start + 3 * panel.frequency.cycle]
    model = Baseline(BaselineSettings(method="seasonal_naive"))
    log = backtest(model, panel, origins, Protocol(horizon=steps))
    np.testing.assert_allclose(log.forecasts, log.actuals, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "change", "days_after"),
    [
        (Auto(AutoSettings(trees=10)), SPRING, 0),
        (Auto(AutoSettings(trees=10)), AUTUMN, 3),
        ("additive", AUTUMN, 0),
        (Ridge(), SPRING, 3),
    ],
    ids=["auto across", "auto after", "additive", "a regressor"],
)
def test_models_put_each_peak_at_its_hour(model, change, days_after):
    table = table_of(around(change, 35, 10), home=home, solar=solar)
    past, right = split(table, 24 * (35 + days_after), 48)
    noisy = past.assign(y=past["y"] * np.random.default_rng(0).normal(1, 0.02, len(past)))
    result = previsio.forecast(noisy, 48, model=model)
    np.testing.assert_allclose(result.forecast["forecast"], right["y"], rtol=0.15, atol=0.2)
    drivers = result.drivers.drop(columns=["unique_id", "ds"]).sum(axis="columns")
    np.testing.assert_allclose(drivers, result.forecast["forecast"], atol=1e-6)


def test_a_past_change_overrules_the_shape_of_a_series():
    def unchanged_timer(times):
        return np.where(standard_hours(times) == 5, 9.0, 1.0)

    def lunch_trade(times):
        return np.exp(-(((times.hour - 13) / 3) ** 2))

    table = table_of(around(SPRING, 21, 220), lunch=lunch_trade, timer=unchanged_timer)
    past, right = split(table, len(around(SPRING, 21, 209)), 72)
    forecast = previsio.forecast(past, 72, model="seasonal_naive").forecast
    np.testing.assert_allclose(forecast["forecast"], right["y"])


def test_later_values_move_no_forecast():
    table = table_of(around(SPRING, 15, 12), home=home, solar=solar)
    model, origin = Baseline(BaselineSettings(method="seasonal_naive", season=24)), 24 * 15 - 5
    later = table["ds"] >= table["ds"].iloc[origin]
    swapped = table.assign(y=table["y"].mask(later, table["y"].to_numpy()[::-1]))
    logs = [
        backtest(model, to_panel(rows), np.array([origin, origin + 200]), Protocol(horizon=30))
        for rows in (table, swapped)
    ]
    np.testing.assert_array_equal(logs[0].forecasts[0], logs[1].forecasts[0])


def written(table, spelling):
    times = table["ds"]
    local, offsets = times.dt.tz_localize(None), times.map(pd.Timestamp.isoformat)
    return table.assign(ds=local if spelling == "local" else offsets)


@pytest.mark.parametrize(
    ("change", "zone", "freq", "rows_at_once", "spelling"),
    [
        (SPRING, MADRID, "h", 1, "local"),
        (AUTUMN, MADRID, "h", 1, "local"),
        (AUTUMN, MADRID, "h", 3, "local"),
        (AUTUMN, MADRID, "15min", 3, "local"),
        ("2024-11-03", "America/Chicago", "30min", 2, "local"),
        (SPRING, MADRID, "h", 1, "offsets"),
        (AUTUMN, "Europe/London", "h", 2, "offsets"),
    ],
)
def test_updates_across_a_change_equal_one_table(
    change, zone, freq, rows_at_once, spelling, tmp_path
):
    times = around(change, 9, 0.25, zone, freq)
    table = written(table_of(times, a=lambda own: home(own) + np.arange(len(own)) / 1e4), spelling)
    first = len(around(change, 9, 0, zone, freq)) + 1
    model = Predictor(24, model="seasonal_naive_day").fit(table[:first])
    for start in range(first, len(table), rows_at_once):
        model.update(table[start : start + rows_at_once])
    model.save(tmp_path / "model")
    stored = pd.read_parquet(tmp_path / "model/data/series.parquet")
    np.testing.assert_array_equal(stored["y"], table["y"])
    whole = previsio.forecast(table, 24, model="seasonal_naive_day").forecast
    pieces = Predictor.load(tmp_path / "model").predict().forecast
    pd.testing.assert_frame_equal(pieces.iloc[:, :3], whole.iloc[:, :3])


@pytest.mark.parametrize("tz", [None, MADRID])
def test_a_row_sent_again_is_not_taken_for_the_repeated_hour(tz):
    table = written(table_of(around(AUTUMN, 9, 1), a=home), "local")[: 24 * 9 + 3]
    model = Predictor(1, model="last_value", tz=tz).fit(table)
    before = model.predict().forecast
    pd.testing.assert_frame_equal(model.update(table.tail(1)).predict().forecast, before)
    after = model.update(table.tail(1).assign(y=7.0)).predict().forecast
    assert (after["ds"][0].hour, after["forecast"][0]) == (3, 7)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize(("tz", "has_24_rows"), [(None, False), (MADRID, False), (MADRID, True)])
def test_the_future_may_be_the_first_table_to_meet_a_change(change, tz, has_24_rows):
    table = written(table_of(around(change, 9, 2), a=home), "local")
    past, future = table[: 24 * 9].assign(price=1.0), table[24 * 9 :].drop(columns="y")
    if has_24_rows:
        future = pd.DataFrame({"ds": pd.date_range(change, periods=48, freq="h")})
    past["price"] = np.arange(len(past)) % 7
    options = {"model": "seasonal_naive", "tz": tz, "future": future.assign(price=2)}
    forecast = previsio.forecast(past, 40, **options).forecast
    right = table[24 * 9 :][:40]
    np.testing.assert_array_equal(forecast["ds"].dt.tz_localize(None), right["ds"])
    np.testing.assert_allclose(forecast["forecast"], right["y"])


def test_the_offsets_of_any_zone_are_read():
    table = table_of(around("2024-03-10", 9, 2, "America/St_Johns"), a=home)
    past, right = split(table, 24 * 10, 12)
    forecast = previsio.forecast(written(past, "offsets"), 12, model="seasonal_naive").forecast
    assert forecast["ds"].tolist() == right["ds"].tolist()
    np.testing.assert_allclose(forecast["forecast"], right["y"])


@pytest.mark.parametrize("days_after", [1, 8])
def test_a_clock_change_is_no_fault_of_the_data_and_widens_no_interval(days_after):
    noise, widths = np.random.default_rng(0).normal(1, 0.03, (366, 24)), []

    def bar(times):
        return np.where(times.hour == 23, 99, 10) * noise[times.day_of_year, times.hour]

    for zone in ("UTC", MADRID):
        table = table_of(around(SPRING, 42, days_after, zone), bar=bar)
        result = previsio.forecast(table, 168, model="seasonal_naive")
        widths.append((result.forecast["hi_95"] - result.forecast["lo_95"]).max())
    assert widths[1] == pytest.approx(widths[0], rel=0.25)
    assert not [note for note in result.notes if "last value is a spike" in note]
