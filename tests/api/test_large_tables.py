"""The ways of reading and forecasting that only huge tables take, here forced on small ones."""

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import previsio
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.reading import delimited
from previsio.series import blocks, keys
from previsio.series.frames import to_panel

DAYS = pd.date_range("2022-06-01", "2024-12-20", name="ds")


def sales(series, days=DAYS):
    """Every third series is sparse, and the first half close at Christmas."""
    random, numbers = np.random.default_rng(0), np.arange(series)
    rates = np.where(numbers % 3, 50 + numbers, 0.4) * (1 + 0.5 * (days.day_of_week > 4))[:, None]
    rates[np.ix_((days.month == 12) & (days.day == 25), numbers < series / 2)] = 0
    names = pd.Index([f"0{number:02}" for number in numbers], name="shop")
    return pd.DataFrame(random.poisson(rates), days, names), pd.DataFrame(rates, days, names)


def as_huge(monkeypatch):
    monkeypatch.setattr(keys, "MANY_ROWS", 100)
    monkeypatch.setattr(delimited, "LARGE_BYTES", 100)
    monkeypatch.setattr(delimited, "START_BYTES", 1000)


@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 9), st.booleans())))
def test_repeats_and_first_rows_are_those_of_pandas(rows):
    table = pd.DataFrame(rows, columns=["a", "b", "c"])
    assert keys.flag_repeated_rows(table).tolist() == table.duplicated().tolist()
    first, codes = keys.find_distinct_rows(table)
    assert first.tolist() == table.drop_duplicates().index.tolist()
    assert table.iloc[first[codes]].reset_index(drop=True).equals(table)


@pytest.mark.parametrize(
    "options",
    [{}, {"totals": True}, {"absent": "zero"}, {"aggregate": "sum", "freq": "W"}],
    ids=["plain", "totals", "absent", "aggregate"],
)
@pytest.mark.parametrize("layout", ["long.csv", "long.parquet", "across.csv", "frame", "wide"])
def test_a_huge_table_is_read_as_a_small_one_is(layout, options, tmp_path, monkeypatch):
    wide, data = sales(4, DAYS[:63])[0], tmp_path / layout
    long = wide.T.stack().reset_index(name="sales").drop(index=[70, 71])
    if layout == "long.csv":
        data.write_text(long.to_csv(index=False).replace(",", ", ").replace("\n002", "\n\n002", 1))
    elif layout == "long.parquet":
        long.to_parquet(data)
    elif layout == "across.csv":
        wide.T.rename(columns=lambda day: f"{day:%Y-%m-%d}").to_csv(data)
    else:
        data = long if layout == "frame" else wide
    small = previsio.forecast(data, 2, model="seasonal_naive", **options)
    as_huge(monkeypatch)
    huge = previsio.forecast(data, 2, model="seasonal_naive", **options)
    assert "000" in set(huge.forecast["unique_id"])
    pd.testing.assert_frame_equal(huge.forecast, small.forecast)
    assert huge.notes == small.notes


def test_a_bad_cell_of_a_huge_file_is_named_by_its_line(tmp_path, monkeypatch):
    long = sales(4, DAYS[:63])[0].T.stack().reset_index(name="sales").astype({"sales": str})
    long.loc[200, "sales"] = "12 apples"
    long.to_csv(tmp_path / "long.csv", index=False)
    as_huge(monkeypatch)
    with pytest.raises(previsio.PrevisioError, match="line 202, column 'sales': '12 apples'"):
        previsio.forecast(tmp_path / "long.csv", 2)


def test_in_blocks_every_series_keeps_its_own_level_and_closures(monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 8 * len(DAYS))
    monkeypatch.setattr(blocks, "FEWEST_SERIES", 4)
    days = pd.date_range("2020-06-01", "2024-12-27", name="ds")
    counts, rates = sales(20, days)
    long = counts.iloc[:-7].stack().reset_index(name="y").rename(columns={"shop": "unique_id"})
    panel = to_panel(long)
    assert len(panel.blocks) == 5
    model, future = Auto(AutoSettings(trees=8)), panel.future(len(panel.times), 7)
    model.fit(panel, 7)
    values, truth = model.predict(panel, future).values, rates.iloc[-7:].to_numpy()
    dense = np.arange(20) % 3 > 0
    np.testing.assert_allclose(values[:, dense], truth[:, dense], rtol=0.15)
    np.testing.assert_allclose(values[:4, ~dense], truth[:4, ~dense], atol=0.2)
    np.testing.assert_allclose(sum(model.explain(panel, future).values()), values, atol=1e-6)
    model.save(tmp_path / "auto")
    np.testing.assert_equal(Auto.load(tmp_path / "auto").predict(panel, future).values, values)


def test_a_helper_is_sent_only_its_own_block_of_each_history(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 10 * len(DAYS))
    monkeypatch.setattr(blocks, "FEWEST_SERIES", 4)
    long = sales(100)[0].stack().reset_index(name="y").rename(columns={"shop": "unique_id"})
    panel, model, sizes = to_panel(long), Auto(AutoSettings(trees=2)), []
    model.fit(panel, 3)
    cases = [(panel.history(end), panel.future(end, 3)) for end in range(900, 906)]
    expected = model.predict_each(cases)

    def elsewhere(function, items, label):
        results = []
        for item in items:
            sizes.append(len(sent := cloudpickle.dumps((function, item))))
            function_there, item_there = cloudpickle.loads(sent)
            results.append(function_there(item_there))
        return results

    monkeypatch.setattr("previsio.ensemble.auto.parallel_map", elsewhere)
    for found, own in zip(model.predict_each(cases), expected, strict=True):
        np.testing.assert_equal(found.values, own.values)
    assert max(sizes) < sum(history.y.nbytes for history, _ in cases) / 4


def test_intervals_from_blocks_cover_each_series(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(blocks, "FEWEST_SERIES", 4)
    counts = sales(12, DAYS[:200])[0] * 10.0 ** np.arange(12)
    rows = previsio.forecast(counts.iloc[:, 1::3].join(counts.iloc[:, 2::3]), 3, model="theta")
    past = rows.backtest
    covered = past["y"].between(past["lo_80"], past["hi_80"]).groupby(past["unique_id"]).mean()
    assert len(covered) == 8
    assert covered.between(0.68, 0.92).all()
