"""A fitted predictor on newer data. All data is generated."""

import inspect

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.reading.options import Options

DAYS = pd.date_range("2023-01-02", periods=200)
WEEK = np.array([1.0, 0.9, 0.95, 1.05, 1.2, 1.35, 0.7])
SMALL = Auto(AutoSettings(trees=10))


def shops(names=("08001", "08002"), days=DAYS, seed=0):
    random = np.random.default_rng(seed)
    return pd.concat(
        pd.DataFrame(
            {"shop": name, "day": days}
            | {"sales": 100 * size * WEEK[days.day_of_week] * random.normal(1, 0.04, len(days))}
        )
        for size, name in enumerate(names, 1)
    ).reset_index(drop=True)


def days(table, first, stop):
    return table[table["day"].between(DAYS[first], DAYS[stop - 1])]


def fitted(table=None, **options):
    table = shops() if table is None else table
    return Predictor(3, **{"model": "seasonal_profile"} | options).fit(days(table, 0, 180))


def assert_same(one, other):
    for table in ("forecast", "backtest"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
    assert one.verdict == other.verdict


def test_it_gives_what_the_function_gives():
    assert_same(
        fitted().predict(), previsio.forecast(days(shops(), 0, 180), 3, model="seasonal_profile")
    )


@pytest.mark.parametrize("future", [False, True])
def test_a_week_at_once_equals_day_by_day_and_nothing_is_fitted(future, monkeypatch, tmp_path):
    table = shops().assign(offer=lambda rows: np.where(rows["day"].dt.day % 5, None, "tv"))
    table["sales"] *= np.where(table["offer"] == "tv", 1.5, 1)
    table = table if future else table.drop(columns="offer")

    def ahead(first):
        return days(table, first, first + 3).drop(columns="sales") if future else None

    Predictor(3, model=SMALL, holidays="ES").fit(days(table, 0, 180), ahead(180)).save(
        tmp_path / "m"
    )
    monkeypatch.delattr(Auto, "_fit")
    at_once, by_day, unchanged = (Predictor.load(tmp_path / "m") for _ in range(3))
    at_once.update(days(table, 180, 187))
    for day in range(180, 187):
        by_day.update(days(table, day, day + 1))
    expected = at_once.predict(future=ahead(187))
    assert expected.forecast["ds"].min() == DAYS[187]
    assert_same(by_day.predict(future=ahead(187)), expected)
    for first in (0, 180):
        assert_same(unchanged.predict(days(table, first, 187), ahead(187)), expected)
    assert unchanged.predict().forecast["ds"].min() == DAYS[180]
    if future:
        with pytest.raises(PrevisioError, match=r"future values of offer.*future="):
            at_once.predict()


def test_the_forecasts_since_the_fit_are_scored_as_they_were_given():
    table, model, given = shops(), fitted(), []
    for day in range(180, 190):
        given.append(model.predict().forecast)
        model.update(days(table, day, day + 1))
    outcomes = days(table, 180, 190).set_axis(["unique_id", "ds", "y"], axis="columns")
    rows = pd.concat(given).merge(outcomes)
    wape = 100 * (rows["forecast"] - rows["y"]).abs().sum() / rows["y"].sum()
    assert (model.since_fit.rows, model.since_fit.error) == (len(rows), pytest.approx(wape))
    assert f"WAPE {wape:.2f}" in repr(model)
    assert not model.refit_due


def test_rows_may_overlap_come_late_or_be_revised():
    table = shops()
    right = fitted().update(days(table, 180, 190)).predict()
    late = (table["shop"] == "08002") & (table["day"] >= DAYS[188])
    model = fitted().update(
        days(table[~late], 175, 190).eval("sales = sales * (1 + 9 * (day == @DAYS[185]))")
    )
    assert not model.predict().forecast.equals(right.forecast)
    model.update(days(table, 185, 186)).update(days(table[late], 188, 190))
    result = model.update(days(table, 180, 183).assign(sales=np.nan)).predict()
    np.testing.assert_array_equal(result.forecast["forecast"], right.forecast["forecast"])
    pd.testing.assert_series_equal(result.backtest["y"], right.backtest["y"])


def test_a_new_series_is_forecast_and_its_total_stays_within_its_parts():
    table = shops(["a", "b", "c"])
    model = fitted(table[table["shop"] != "c"], totals=True).update(days(table, 178, 190))
    rows = model.predict().forecast.pivot(index="ds", columns="unique_id")
    np.testing.assert_allclose(rows["forecast"]["c"], 300 * WEEK[DAYS[190:193].day_of_week], 0.15)
    widths = rows["hi_95"] - rows["lo_95"]
    assert (widths["total"] < widths[["a", "b", "c"]].sum(axis="columns")).all()


def test_intervals_widen_and_a_refit_is_due_once_the_errors_grow():
    table, model = shops(), fitted()
    before = model.predict().forecast
    rough = days(table, 180, 200).copy()
    rough["sales"] *= np.random.default_rng(1).normal(1, 0.2, len(rough))
    with pytest.warns(UserWarning, match="A refit is due: its error is"):
        after = model.update(rough).predict()
    assert model.refit_due
    assert any(line.startswith("A refit is due") for line in after.verdict)
    width = [(own["hi_80"] - own["lo_80"]).mean() for own in (before, after.forecast)]
    assert width[1] > 1.5 * width[0]


def test_a_refit_is_due_once_the_data_has_grown_and_the_log_does_not():
    table = shops(days=pd.date_range(DAYS[0], periods=700))
    model = fitted(table)
    with pytest.warns(UserWarning, match="grown by 520 steps"):
        origins = model.update(table).predict().backtest["origin"]
    assert origins.nunique() == 90


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.assign(shop=t["shop"].str[1:]),
            "has the series 8001, and the model has 08001",
        ),
        (lambda t: t.assign(sales=20 * t["sales"]), "a factor of about 20"),
        (lambda t: days(t, 180, 190).rename(columns={"sales": "kwh"}), "are in 'kwh'.*on 'sales'"),
        (lambda t: t[t["day"].dt.day_of_week == 0], "are weekly, and the model .* is daily"),
        (lambda t: days(t, 175, 185).eval("sales = 1000 * sales"), "a factor of about 1,000"),
        (lambda t: t[t["shop"] == "08001"].drop(columns="shop"), "which series.*Add shop"),
        (lambda t: t.drop(columns="sales"), "no column 'sales'.*future="),
        (lambda t: pd.concat([t, t.tail(1).assign(sales=1)]), "repeat a series and time"),
    ],
)
def test_other_data_is_refused_and_changes_nothing(change, message):
    model = fitted()
    before = model.predict()
    for method in (model.update, model.predict):
        with pytest.raises(PrevisioError, match=message):
            method(change(shops()))
    assert_same(model.predict(), before)


def test_a_past_that_has_changed_is_not_scored_against_the_old_forecasts():
    result = fitted().predict(shops().eval("sales = 2 * sales"))
    assert result.scores["wape"].min() < 6
    assert result.backtest["origin"].min() >= DAYS[180]
    assert any("most past values of these have changed" in note for note in result.notes)


def test_what_cannot_be_done_is_said():
    with pytest.raises(PrevisioError, match="not fitted"):
        Predictor(3).predict()
    with pytest.raises(PrevisioError, match=r"no option 'holiday'\. Use: holidays"):
        Predictor(3, holiday="ES")
    with pytest.raises(PrevisioError, match="fitted on data later than this"):
        fitted().predict(days(shops(), 0, 170))
    with pytest.raises(PrevisioError, match="lacks price"):
        fitted(shops().assign(price=np.arange(400.0))).update(days(shops(), 180, 182))


def test_one_row_is_read_as_the_file_was(tmp_path):
    times = pd.date_range(end="2024-11-02", periods=300, freq="h", tz="Europe/Madrid")
    lines = [f"{time:%d/%m/%Y %H:%M};{time.hour + 1},250;{time.day}" for time in times]
    lines[0] = lines[0].replace(",250", ",25")  # Only this cell shows what the comma is.
    for name, own in {"all.csv": lines[:-1], "new.csv": lines[-1:]}.items():
        (tmp_path / name).write_text("\n".join(["hora;kwh;lectura", *own]))
    model = Predictor(2, model="last_value", target="kwh").fit(tmp_path / "all.csv")
    rows = model.update(tmp_path / "new.csv").predict().forecast
    assert (rows["ds"][0], rows["forecast"][0]) == (pd.Timestamp("2024-11-02 01:00"), 1.25)


@pytest.mark.parametrize(
    "options",
    [{"cumulative": True}, {"aggregate": "sum", "freq": "D"}, {"absent": "zero"}],
    ids=lambda options: next(iter(options)),
)
def test_a_step_may_begin_in_one_update_and_end_in_the_next(options):
    times = pd.date_range("2024", periods=4 * 40, freq="6h")
    use = np.random.default_rng(0).integers(1, 9, (len(times), 2))
    wide = pd.DataFrame(use.cumsum(axis=0) if "cumulative" in options else use, times, ["a", "b"])
    table = wide.stack().rename_axis(["time", "meter"]).reset_index(name="kwh")
    table = table.drop(index=range(301, 320, 2)) if "absent" in options else table
    whole = previsio.forecast(table, 2, model="seasonal_profile", **options).forecast
    model = Predictor(2, model="seasonal_profile", **options).fit(table[table["time"] < times[146]])
    for first in range(146, 160, 3):
        model.update(table[table["time"].isin(times[first : first + 3])])
    pd.testing.assert_frame_equal(model.predict().forecast.iloc[:, :3], whole.iloc[:, :3])


def test_a_further_column_of_a_wide_table_is_a_new_series():
    wide = shops(["s_1", "s_2", "s_3"]).pivot(index="day", columns="shop", values="sales")
    model = Predictor(2, model="last_value", wide=True).fit(wide.iloc[:180, :2])
    rows = model.update(wide[180:181]).predict().forecast
    np.testing.assert_array_equal(rows["forecast"][::2], wide.iloc[180])


def test_a_model_from_midnight_is_as_good_at_eleven_as_one_fitted_then(tmp_path):
    times, random = pd.date_range("2022", periods=24 * 700, freq="h"), np.random.default_rng(0)
    spells = pd.Series(random.normal(0, 6, len(times))).ewm(alpha=0.1).mean()
    y = (
        50
        + 20 * np.exp(-(((times.hour - 19) / 2.5) ** 2))
        + spells
        + random.normal(0, 1, len(times))
    )
    table, end = pd.DataFrame({"ds": times, "y": y}), 24 * 690
    model = Auto(AutoSettings(trees=20, rows=20_000))
    Predictor(24, model=model).fit(table[:end]).save(tmp_path / "midnight")
    errors = []
    for own in (
        Predictor.load(tmp_path / "midnight"),
        Predictor(24, model=model).fit(table[: end + 11]),
    ):
        ends = range(end + 11, len(table) - 24, 24)
        rows = pd.concat(own.predict(table[end:stop]).forecast for stop in ends).merge(table)
        errors.append((rows["forecast"] - rows["y"]).abs().mean())
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize("function", [Predictor, previsio.forecast, previsio.backtest])
def test_every_option_is_a_typed_and_documented_keyword(function):
    keywords = inspect.signature(function).parameters
    assert set(Options.model_fields) < set(keywords)
    for name, keyword in keywords.items():
        assert keyword.kind != keyword.VAR_KEYWORD
        assert keyword.annotation is not keyword.empty
        assert name in function.__doc__
        assert name not in Options.model_fields or keyword.default == getattr(Options(), name)


def test_late_receipts_and_readings_give_what_all_at_once_give():
    seconds = np.sort(np.random.default_rng(0).choice(60 * 86400, 1200, replace=False))
    receipts = pd.DataFrame({"time": DAYS[0] + pd.to_timedelta(seconds, unit="s"), "sales": 10.0})
    meter = pd.DataFrame({"time": DAYS[:60], "sales": (np.arange(60) % 5 + 1.0).cumsum()})
    for table, options in [
        (receipts, {"aggregate": "sum", "freq": "D"}),
        (meter, {"cumulative": True}),
    ]:
        is_late = (table["time"] >= DAYS[55]) | (table.index == int(0.85 * len(table)))
        model = Predictor(7, model="seasonal_profile", **options).fit(table[~is_late])
        whole = previsio.forecast(table, 7, model="seasonal_profile", **options).forecast
        rows = model.update(table[is_late]).update(table.tail(3)).predict().forecast
        pd.testing.assert_frame_equal(rows.iloc[:, :3], whole.iloc[:, :3])


def test_scattered_corrections_and_an_empty_week_are_taken():
    table, wrong = shops(), shops()
    wrong.loc[wrong["day"].isin(DAYS[100:180:10]), "sales"] *= 1000
    model = fitted(wrong).update(table[:0]).update(table[table["day"].isin(DAYS[100:180:10])])
    assert model.predict().forecast["forecast"].equals(fitted().predict().forecast["forecast"])


def test_the_sums_take_in_a_new_series_and_say_when_one_is_left_out():
    table = shops("abcd").assign(region=lambda rows: np.where(rows["shop"] < "c", "n", "s"))
    model = fitted(table[table["shop"] != "d"], id=["region", "shop"], totals=True)
    rows = days(table, 170, 190).eval("unique_id = region.str.cat(shop, '/')")
    model.update(rows.rename(columns={"day": "ds", "sales": "y"})[["unique_id", "ds", "y"]])
    found = model.predict().forecast.pivot(index="ds", columns="unique_id", values="forecast")
    np.testing.assert_allclose(found["s"], found["s/c"] + found["s/d"])
    assert "the sums leave out" in repr(model.predict(table[table["region"] == "n"]))


def test_a_future_without_a_column_of_words_is_refused():
    table = shops().assign(
        price=np.arange(400.0) % 7, offer=np.where(np.arange(400) % 5, None, "tv")
    )
    future = table.drop(columns="sales")
    model = Predictor(3, model="ets").fit(days(table, 0, 180), days(future, 180, 183))
    with pytest.raises(PrevisioError, match="the future: It lacks offer"):
        model.predict(days(table, 180, 190), days(future, 190, 193).drop(columns="offer"))
