"""--cumulative: a meter's running total as its use. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import HOURS, USE, WINTER_DAYS, assert_same


def running_total(kind):
    """Return the readings, and the steps whose use they cannot show."""
    total = 5000 + USE.cumsum()
    later = total.index >= HOURS[900]
    if kind == "reset":
        return total.mask(later, total - total.iloc[899]), []
    if kind == "daily reset":
        return USE.groupby(HOURS.date).cumsum(), []
    if kind == "rollover":
        return total % 10_000, []
    if kind == "new meter":
        return total.mask(later, total - 3000), [900]
    if kind == "higher meter":
        return total.mask(later, total + 40_000), [900]
    if kind == "dropout":
        return total.mask(total.index.isin(HOURS[900:902]), 0), [900, 901, 902]
    return total.drop(HOURS[900:905]), range(900, 906)


@pytest.mark.parametrize(
    "kind", ["reset", "daily reset", "rollover", "new meter", "higher meter", "dropout", "gap"]
)
def test_a_running_total_becomes_use(read, kind):
    readings, unknown = running_total(kind)
    assert_same(read(readings, cumulative=True)["kwh"], USE.mask(HOURS.isin(HOURS[unknown]))[1:])
    if "meter" not in kind:
        days = read(readings, cumulative=True, aggregate="sum", freq="D")["kwh"]
        assert_same(days.dropna(), USE.resample("D").sum()[1:-1])


def test_a_counter_that_steps_back_a_little_loses_no_use(read):
    totals = 5000.0 + 2 * np.arange(len(WINTER_DAYS))
    totals[40:] -= 2.1
    found = read(pd.DataFrame({"date": WINTER_DAYS, "kwh": totals}), cumulative=True)
    np.testing.assert_allclose(found["kwh"][38:42], [2, 0, 1.9, 2])
    assert "steps back a little 1 time." in found.attrs["notes"]
    assert "meter" not in found.attrs["notes"]


@pytest.mark.parametrize("sun", [1.0, 2.2, 5.0])
def test_a_net_register_gives_negative_use(read, sun):
    hours = pd.date_range("2024-05-01", periods=24 * 30, freq="h")
    use = np.random.default_rng(3).uniform(0.4, 0.8, len(hours))
    use -= sun * np.maximum(np.sin((hours.hour.to_numpy() - 6) * np.pi / 12), 0)
    table = pd.DataFrame({"time": hours, "register": 5000 + use.cumsum()})
    np.testing.assert_allclose(read(table, cumulative=True)["register"], use[1:], atol=1e-6)


def test_readings_on_any_day_are_shared_among_the_weeks(read):
    days = pd.Timestamp("2024") + pd.to_timedelta(np.cumsum([2, 9, 4, 6, 11] * 6), unit="D")
    readings = pd.Series(10.0 * (days - days[0]).days, days, name="m3")
    assert set(
        read(readings, cumulative=True, aggregate="sum", freq="W")["m3"].dropna().round(6)
    ) == {70}


@pytest.mark.parametrize("days_late", [0, 8])
def test_monthly_readings_give_the_month_before_them(read, days_late):
    months = pd.date_range("2023", periods=14, freq="MS")
    days = months + pd.to_timedelta(
        np.random.default_rng(0).integers(0, days_late + 1, 14), unit="D"
    )
    readings = pd.Series(10.0 * (days - days[0]).days, days, name="m3")
    use = read(readings, cumulative=True, aggregate="sum", freq="MS")["m3"]
    assert use.index[-1] == months[-2]
    np.testing.assert_allclose(use, 10 * use.index.days_in_month)


def test_a_running_total_is_pointed_out_and_use_is_not_taken_for_one(read):
    assert "--cumulative forecasts the use" in read(USE.cumsum()).attrs["notes"]
    with pytest.raises(PrevisioError, match=r"no running total\. Leave out --cumulative"):
        read(USE, cumulative=True)


@pytest.mark.parametrize(("days", "dropouts"), [(2, 0), (30, 0), (30, 12)])
def test_a_running_total_among_states_is_warned_of(read, days, dropouts):
    random = np.random.default_rng(4)
    seconds = np.sort(random.choice(86_400 * days, 100 * days, replace=False))
    states = (9000 + random.uniform(0, 0.1, len(seconds)).cumsum()).round(3)
    states[random.choice(len(states), dropouts)] = 0
    times = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"entity_id": "sensor.energy", "state": states, "last_changed": times})
    assert "--cumulative" in read(table).attrs["notes"]
