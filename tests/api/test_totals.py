"""--totals and --running-total."""

import numpy as np
import pandas as pd
import pytest

import previsio

DAYS = pd.date_range("2023-01-02", periods=420)
#: Enough for what adds up. Tests of the intervals take all the days.
FEW_DAYS = DAYS[:56]


def shops(days=FEW_DAYS, seed=0):
    """Six shops in two regions. Their errors are partly shared, and last for days."""
    random = np.random.default_rng(seed)
    shared = np.convolve(random.normal(0, 3, len(days)), np.ones(4), "same")
    return pd.concat(
        pd.DataFrame(
            {"region": region, "shop": f"{region[0]}{n}", "date": days}
            | {
                "sales": 100 * (n + 1)
                + 30 * (days.day_of_week > 4)
                + shared
                + random.normal(0, 8, len(days))
            }
        )
        for region in ("north", "south")
        for n in range(3)
    ).reset_index(drop=True)


def forecasts(table, **options):
    options = {"model": "seasonal_profile", "totals": True} | options
    return previsio.forecast(table, 7, **options).forecast.pivot(
        index="ds", columns="unique_id", values="forecast"
    )


def test_parts_add_up_and_each_sum_has_its_own_interval():
    plain = previsio.forecast(shops(DAYS), 7, id="region,shop", model="seasonal_profile")
    result = previsio.forecast(
        shops(DAYS), 7, id="region,shop", model="seasonal_profile", totals=True, running_total=True
    )
    rows = result.forecast
    pd.testing.assert_frame_equal(rows[:42][plain.forecast.columns], plain.forecast)
    wide = rows.pivot(index="ds", columns="unique_id")
    for name, parts in {"north": "north/", "south": "south/", "total": "/"}.items():
        np.testing.assert_allclose(
            wide["forecast"][name], wide["forecast"].filter(like=parts).sum(axis=1)
        )
    np.testing.assert_allclose(wide["running_total"], wide["forecast"].cumsum())
    np.testing.assert_array_equal(wide["running_hi_95"].iloc[0], wide["hi_95"].iloc[0])
    widths = wide["hi_95"] - wide["lo_95"]
    parts = widths.filter(like="/").mean()
    assert np.sqrt((parts**2).sum()) < widths["total"].mean() < parts.sum()
    assert ((wide["running_hi_95"] - wide["running_lo_95"]).iloc[-1] < widths.sum())[
        parts.index
    ].all()
    assert "The running total of the sums at step 7 has WAPE" in "".join(result.verdict)


def test_the_intervals_of_sums_and_running_totals_cover():
    covered = []
    for seed in range(4):
        table = shops(DAYS, seed)
        table = table.drop(table.sample(frac=0.001, random_state=seed).index)
        result = previsio.forecast(
            table, 7, model="seasonal_profile", totals=True, running_total=True
        )
        covered.append(
            [
                float(line[-6:-2])
                for line in result.verdict
                if line.startswith(("The total", "The running"))
            ]
        )
    assert np.shape(covered) == (4, 3)
    assert (np.abs(np.mean(covered, axis=0) - 95) < 4).all()


def test_crossed_levels_and_wide_columns():
    table = shops().assign(shop=lambda rows: rows["shop"].str[1])
    found = forecasts(table, id="region,shop")
    np.testing.assert_allclose(found["1"], found["north/1"] + found["south/1"])
    assert len(found.columns) == 6 + 2 + 3 + 1
    wide = shops().pivot(index="date", columns="shop", values="sales")
    np.testing.assert_allclose(forecasts(wide)["total"], found["total"])


@pytest.mark.parametrize("name", ["TOTAL", "Spain", ""])
def test_a_total_in_the_file_is_not_counted_twice(name):
    parts = shops().drop(columns="region")
    whole = parts.groupby("date", as_index=False)["sales"].sum().assign(shop=name)
    pd.testing.assert_frame_equal(forecasts(pd.concat([parts, whole])), forecasts(parts))


def test_subtotals_a_main_meter_and_a_part_that_stops():
    wide = shops(DAYS[:112]).pivot(index="date", columns="shop", values="sales")
    whole, expected = wide.sum(axis=1), forecasts(wide)["total"]
    subtotals = wide.assign(**{"Total north": wide.filter(like="n").sum(axis=1)})
    np.testing.assert_allclose(forecasts(subtotals)["total"], expected)
    np.testing.assert_allclose(forecasts(wide.assign(main=1.02 * whole))["total"], 1.02 * expected)
    stopped = wide.assign(Total=whole, n2=wide["n2"][:60])
    np.testing.assert_allclose(forecasts(stopped)["total"], expected)
    # A shop that happens to be as large as the other two is no total.
    assert list(forecasts(wide[["n0", "n1", "n2"]] - 8)) == ["n0", "n1", "n2", "total"]


def test_what_a_total_has_beyond_its_listed_parts_is_kept():
    rows = shops()
    whole = rows.groupby(["region", "date"], as_index=False)["sales"].sum().assign(shop="")
    found = forecasts(
        pd.concat([rows[~rows["shop"].isin(["n2", "s0", "s1", "s2"])], whole]), id="region,shop"
    )
    assert list(found) == ["north", "north/n0", "north/n1", "north/other", "south", "total"]
    np.testing.assert_allclose(found["total"], forecasts(rows)["total"])


def test_sums_hold_only_what_is_forecast_and_limits_bind_only_the_parts():
    rows = shops(DAYS[:112])
    stopped = (rows["shop"] == "n0") & (rows["date"] > DAYS[60])
    closed = (rows["shop"] == "s0") & (rows["date"].dt.day_of_week == 6)
    found = forecasts(rows[~stopped & ~closed].drop(columns="region"), max=320)
    assert "n0" not in found
    assert found["s0"].isna().sum() == 1
    total = found.pop("total without n0")
    np.testing.assert_allclose(total, found.sum(axis=1))
    assert total.min() > found.max(axis=None) == 320


def test_the_stock_for_a_lead_time_of_slow_parts():
    counts = np.random.default_rng(0).poisson(0.3, (420, 8))
    wide = pd.DataFrame(counts, DAYS).add_prefix("part_")
    last = previsio.forecast(wide, 14, running_total=True).forecast.groupby("unique_id").last()
    # The sum of 14 days is Poisson with mean 4.2, which is at most 8 in 97.2% of cases.
    np.testing.assert_allclose(last["running_total"], 4.2, rtol=0.3)
    assert last["running_hi_95"].between(7, 14).all()
    assert 8 <= last["running_hi_95"].median() <= 9


def meters(names, days=FEW_DAYS):
    """Make a column for each name. They use about 100 a day, 230, 360 and so on."""
    noise = np.random.default_rng(0).normal(1, 0.03, (len(days), len(names)))
    return pd.DataFrame(noise * (100 + 130 * np.arange(len(names))), days.rename("date"), names)


def assert_sums(found, parts, expected):
    """Check that the only sums are those of `expected`, which has positions in `parts`."""
    assert set(found) - set(parts) == set(expected)
    for name, positions in expected.items():
        np.testing.assert_allclose(found[name], found[[parts[n] for n in positions]].sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"aggregate": "sum", "freq": "D"}])
@pytest.mark.parametrize(
    ("column", "cells", "sums"),
    [
        ("unit", ["kWh", "m³", "KWH", "m3"], ["kWh", "m³"]),
        ("UOM", ["boxes", "pallets", "boxes", "pallets"], ["boxes", "pallets"]),
        ("Einheit", ["kWh", "MWh", "kWh", "MWh"], ["kWh", "MWh"]),
        ("Fuel Type", ["Electricity", "Gas", "Electric", "Natural gas"], ["electricity", "gas"]),
        ("fuel", ["wood", "coal", "wood", "coal"], ["wood", "coal"]),
        ("tipo", ["Luz", "Agua", "Luz", "Agua"], ["electricity", "water"]),
    ],
)
def test_a_column_of_units_or_fuels_keeps_the_sums_apart(column, cells, sums, options):
    rows = meters(list("abcd")).melt(var_name="meter", ignore_index=False).reset_index()
    rows[column] = rows["meter"].map(dict(zip("abcd", cells, strict=True)))
    expected = {f"total {sums[0]}": [0, 2], f"total {sums[1]}": [1, 3]}
    assert_sums(forecasts(rows, id="meter", **options), "abcd", expected)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["a_elec", "a_gas", "b_elec", "b_gas"],
            {"total electricity": [0, 2], "total gas": [1, 3]},
        ),
        (["A (kWh)", "A (m³)", "B (kWh)", "B (l)"], {"total kWh": [0, 2]}),
        (["gas_kwh", "electricity_kwh"], {}),
        (["a gas kWh", "b gas kWh", "c gas m3", "a elec kWh"], {"total gas kWh": [0, 1]}),
        (["elec 1", "elec 2", "gas 1", "lift"], {"total electricity": [0, 1]}),
        (["a (kWh)", "b (kWh)", "c"], {"total": [0, 1, 2]}),
        (["gas", "oil", "wind", "nuclear"], {"total": [0, 1, 2, 3]}),
    ],
)
def test_the_headers_of_wide_columns_keep_the_sums_apart(names, expected):
    assert_sums(forecasts(meters(names), wide=True), names, expected)


@pytest.mark.parametrize(
    ("column", "names"),
    [
        ("item", ["Sugar 1 kg", "Water 2 litres", "Olive oil", "Rice 5 kg"]),
        ("unit", ["1A", "2B", "5C"]),
    ],
)
def test_products_and_flats_are_not_taken_for_units(column, names):
    rows = meters(names).melt(var_name=column, ignore_index=False).reset_index()
    assert_sums(forecasts(rows), names, {"total": range(len(names))})


def test_a_level_of_fuels_gives_no_sum_for_a_building_and_a_files_totals_count_once():
    parts = ["a/electricity", "a/gas", "b/electricity", "b/gas"]
    wide = meters(parts)
    wide["Total/gas"] = wide["a/gas"] + wide["b/gas"]
    rows = wide.melt(ignore_index=False).reset_index()
    rows[["building", "fuel"]] = rows.pop("variable").str.split("/", expand=True)
    assert_sums(forecasts(rows), parts, {"electricity": [0, 2], "gas": [1, 3]})


@pytest.mark.parametrize("reading", [np.nan, 0])
def test_a_total_that_lacks_a_dead_meter_says_so_in_its_name(reading):
    wide = meters(list("abdef"), DAYS[:112])
    wide.loc[DAYS[70] :, "b"] = reading
    result = previsio.forecast(wide, 7, model="seasonal_naive", totals=True)
    totals = result.forecast[result.forecast["unique_id"].str.startswith("total")]
    assert set(totals["unique_id"]) == {"total without b"}
    np.testing.assert_allclose(totals["forecast"], wide[-7:].sum(axis=1))
    assert "WARNING: the sums leave out what has stopped: b." in result.notes


def test_a_short_gap_a_season_off_and_sales_that_end_leave_the_total_whole():
    wide = meters(["gap", "heating", "part", "main office"], DAYS)
    wide.loc[DAYS[-5] :, "gap"] = np.nan
    wide.loc[(DAYS.day_of_year > 20) & (DAYS.day_of_year < 120), "heating"] = 0
    wide["part"] = np.random.default_rng(0).poisson(2, len(DAYS)) * (DAYS[300] > DAYS)
    found = forecasts(wide, wide=True)
    assert_sums(found, list(wide), {"total": range(4)})
    assert found["gap"].min() > 90


def test_a_submeter_within_another_does_not_raise_the_files_total():
    wide = meters(["lab", "east", "west"])
    whole = wide["east"] + wide["west"]
    found = forecasts(wide.assign(Total=whole))
    np.testing.assert_allclose(
        found["total"], forecasts(wide[["east", "west"]], wide=True)["total"]
    )
