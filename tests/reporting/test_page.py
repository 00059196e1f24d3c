"""--report in a browser, on generated data. All tests share one tab."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main
from tests.support.browser import LAPTOP, PHONE, launched

HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>"]
DAY_MS = 86_400_000
A4_WIDTH = 680
#: The pixels of a canvas that have about that colour.
COUNT_PIXELS = """(canvas, colour) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += colour.every((part, n) => Math.abs(data[i + n] - part) < 30);
  }
  return count;
}"""
BLUE, RED, PURPLE = [0, 114, 178], [213, 94, 0], [166, 80, 154]


@pytest.fixture(scope="module")
def open_file():
    with launched() as opener:
        yield opener


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six daily series with their total. b2 has a gap, and b10 has lately risen by half."""
    folder = tmp_path_factory.mktemp("report")
    days = pd.date_range("2024-04-10", periods=84, name="date")
    week = np.where(days.day_of_week > 4, 1.5, 1)[:, None]
    noise = np.random.default_rng(0).normal(1, 0.03, (84, 6))
    values = week * [100, 20, 2000, 300, 50, -3] * noise
    values[-5:, 0] *= 1.5
    values[50:53, 1] = np.nan
    table = pd.DataFrame(values, days, ["b10", "b2", "Gràcia", "b100", *HOSTILE])
    table.to_csv(folder / "<b>use.csv")
    outputs = {"--out": "forecast.csv", "--report": "report.html", "--drivers": "drivers.csv"}
    flags = [str(word) for flag, name in outputs.items() for word in (flag, folder / name)]
    flags += ["--horizon", "7", "--wide", "--totals", "--running-total", "--model", "additive"]
    main(["forecast", str(folder / "<b>use.csv"), *flags])
    return folder


@pytest.fixture(scope="module")
def second_week(tmp_path_factory):
    """Two hourly meters in the millions, in their second week with a journal. One has died."""
    folder = tmp_path_factory.mktemp("weekly")
    hours = pd.date_range(end="2024-06-02 23:00", periods=24 * 400, freq="h", name="time")
    shape = 1 + 0.3 * np.sin(np.pi * (hours.hour.to_numpy() - 6) / 12)
    values = 2.4e6 * shape[:, None] * np.random.default_rng(0).normal(1, 0.02, (len(hours), 2))
    values[-168:, 1] = 0
    wide = pd.DataFrame(values.round(), hours, ["east", "west"]).reset_index()
    table = wide.melt("time", var_name="meter", value_name="Energy (kWh)")
    options = {"model": "seasonal_naive", "journal": folder / "journal", "title": "The city"}
    previsio.forecast(table[table["time"] < hours[-168]], "7d", **options)
    result = previsio.forecast(table, "7d", report=folder / "page.html", **options)
    return folder / "page.html", result, table[table["meter"] == "east"].set_index("time")


def read_table(page, selector):
    """Return the text of a table's cells, with its first column as the index."""
    script = "(table) => [...table.rows].map((row) => [...row.cells].map((c) => c.textContent))"
    headings, *rows = page.locator(selector).evaluate(script)
    return pd.DataFrame(rows, columns=headings).set_index(headings[0])


def to_numbers(text):
    return [float(word.replace(",", "")) for word in re.findall(r"-?\d[\d,]*(?:\.\d+)?", text)]


def count_days_in_view(page):
    script = "({ plot }) => plot.x_range.end - plot.x_range.start"
    return page.locator("#ahead.drawn").evaluate(script) / DAY_MS


def count_pixels(page, figure, colour):
    page.locator(f"{figure}.drawn").evaluate("(figure) => figure.copyForPrint()")
    return page.locator(f"{figure} .on-paper canvas").evaluate(COUNT_PIXELS, colour)


def test_it_opens_on_a_table_of_all_series_that_sorts_and_searches(folder, open_file):
    forecast = pd.read_csv(folder / "forecast.csv")
    totals = forecast.groupby("unique_id")["forecast"].sum()
    last_week = pd.read_csv(folder / "<b>use.csv", index_col=0)[-7:].sum()
    with open_file(folder / "report.html", LAPTOP) as page:
        assert page.inner_text("#title") == "<b>use.csv"
        table = read_table(page, "#all-series")
        assert list(table.index.drop(HOSTILE)) == ["total", "b2", "b10", "b100", "Gràcia"]
        shown = to_numbers(" ".join(table["Forecast"]))
        assert shown == pytest.approx(totals[table.index].tolist(), rel=1e-3)
        assert table["Change"]["b10"] == f"{totals['b10'] / last_week['b10'] - 1:+.1%}"
        assert table["Alerts"][table["Alerts"] != ""].to_dict() == {"b10": "1"}
        assert page.locator("#all-series .sparkline").count() == 7

        page.get_by_role("button", name="Last error").focus()
        page.keyboard.press("Enter")
        assert list(read_table(page, "#all-series").index[:2]) == ["total", "b10"]
        page.keyboard.press("Enter")
        assert read_table(page, "#all-series").index[-1] == "b10"
        page.fill("#search", "gracia")
        assert list(read_table(page, "#all-series").index) == ["Gràcia"]
        page.fill("#search", "nowhere")
        assert page.inner_text("#matches") == "0 of 7 series match."


def test_a_series_has_an_address_and_its_name_stays_text(folder, open_file):
    with open_file(folder / "report.html", PHONE) as page:
        assert page.locator(".scroll:has(#all-series)").evaluate(
            "(e) => e.scrollWidth <= e.clientWidth"
        )
        page.get_by_role("link", name=HOSTILE[0], exact=True).click()
        page.select_option("#choice", label=HOSTILE[1])
        page.reload()
        assert page.inner_text("#headline").startswith(HOSTILE[1])
        assert page.locator("main img, main script").count() == 0
        page.go_back()
        page.wait_for_selector("#all-series")


def test_an_alert_leads_to_its_marked_chart(folder, open_file):
    with open_file(folder / "report.html", PHONE) as page:
        page.locator("#alerts li", has_text="b10 used").get_by_role("link").press("Enter")
        assert count_pixels(page, "#ahead", RED) > 100
        assert page.inner_text("#headline").startswith("b10: ")
        assert page.inner_text("#ahead .readout b") == "Fri 28 Jun 2024"
        box = page.locator("#ahead .plot").bounding_box()
        assert 0 <= box["y"] <= page.viewport_size["height"] - box["height"]
        page.select_option("#choice", label="b2")
        assert count_pixels(page, "#ahead", RED) == 0
        assert "30 May 2024: a gap, 3 values" in page.inner_text("#findings")


def test_a_total_says_where_a_part_was_filled_in(folder, open_file):
    with open_file(folder / "report.html", LAPTOP, "#forecast-1/total") as page:
        page.press("#every-value summary", "Enter")
        page.wait_for_selector("#values td")
        observed = read_table(page, "#values")["Observed"]
        filled = observed.index[observed.str.contains("filled in")]
        assert list(filled) == ["Thu 30 May 2024", "Fri 31 May 2024", "Sat 1 Jun 2024"]
        assert "Partly filled in" in page.inner_text("#ahead .legend")


def test_the_mouse_reads_pans_and_zooms(folder, open_file):
    last = pd.read_csv(folder / "forecast.csv").groupby("unique_id").last().loc["Gràcia"]
    with open_file(folder / "report.html", LAPTOP, "#forecast-1/Gr%C3%A0cia") as page:
        opening = count_days_in_view(page)
        assert 7 < opening < 14
        chart = page.locator("#ahead .plot")
        chart.hover(position={"x": chart.bounding_box()["width"] - 2, "y": 60})
        assert page.inner_text("#ahead .readout b") == "Tue 9 Jul 2024"
        shown = to_numbers(" ".join(page.locator("#ahead .readout dd").all_inner_texts()[:3]))
        expected = last[["forecast", "lo_80", "hi_80", "lo_95", "hi_95"]].tolist()
        assert shown == pytest.approx(expected, abs=0.6)

        chart.hover()
        page.keyboard.down("Control")
        page.mouse.wheel(0, -200)
        page.keyboard.up("Control")
        page.wait_for_function(
            "(ms) => ahead.plot.x_range.end - ahead.plot.x_range.start < ms", arg=9 * DAY_MS
        )
        start = page.evaluate("ahead.plot.x_range.start")
        chart.drag_to(
            chart, source_position={"x": 200, "y": 99}, target_position={"x": 700, "y": 99}
        )
        assert page.evaluate("ahead.plot.x_range.start") < start - DAY_MS
        page.click("#ahead >> text=Show all")
        assert count_days_in_view(page) == 91
        page.click("#ahead >> text=Reset")
        assert count_days_in_view(page) == opening
        assert "Forecast at the time" in page.inner_text("#past .legend")
        assert "its usual pattern" in page.get_attribute("#drivers [role=img]", "aria-label")


def test_fingers_and_keys_read_and_zoom_on_a_phone(second_week, open_file):
    with open_file(second_week[0], PHONE, "#forecast-1/east") as page:
        opening = count_days_in_view(page)
        assert 7 < opening < 14
        page.tap("#ahead .plot", position={"x": 300, "y": 60})
        assert "Forecast" in page.inner_text("#ahead .readout")

        y = page.locator("#ahead .plot").bounding_box()["y"] + 100
        screen = page.context.new_cdp_session(page)
        for kind, spread in [("touchStart", 20), *(("touchMove", n) for n in range(30, 130, 20))]:
            fingers = [{"x": 230 + side * spread, "y": y} for side in (-1, 1)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert count_days_in_view(page) < 0.9 * opening

        for key in ["0", "End", "PageUp", "PageUp", "ArrowLeft", "+"]:
            page.press("#ahead .plot", key)
        assert page.inner_text("#ahead .readout b") == "Fri 7 Jun, 22:00"
        assert count_days_in_view(page) == pytest.approx(opening / 2)


def test_a_series_opens_with_the_answer_and_prints_only_true_digits(second_week, open_file):
    path, result, seen = second_week
    rows, y = result.forecast.query("unique_id == 'east'"), seen["Energy (kWh)"]
    total = rows["forecast"].sum()
    with open_file(path, LAPTOP, "#forecast-1/east") as page:
        subtitle = page.inner_text("#subtitle")
        assert "Forecast for Mon 3 Jun 2024 to Sun 9 Jun 2024. Issued on" in subtitle
        assert page.inner_text("#headline") == f"east: {total:,.0f} kWh expected in all"
        cards = page.inner_text("#cards")
        assert f"{total / y.iloc[-24 * 364 :][:168].sum() - 1:+.1%}" in cards
        assert f"{(y - y.shift(168))[-168:].abs().sum() / y[-168:].sum():.1%}" in cards
        (peak,) = to_numbers(page.inner_text("#cards .figure >> nth=0"))
        assert rows["forecast"].max() <= peak < 1.1 * rows["hi_95"].max()
        days = rows.groupby(rows["ds"].dt.date)["forecast"].sum()
        totals = read_table(page, "#periods table")["Total (kWh)"]
        assert totals.tolist() == [f"{value:,.0f}" for value in days]
        assert not re.search("seasonal_naive|WAPE|00:00:00", page.text_content("main"))

        page.select_option("#choice", label="west")
        assert page.inner_text("#headline") == "west: 0 kWh expected in all"
        assert "west has been zero since 2024-05-27 00:00" in page.inner_text("#attention")
        assert not re.search("Peak|recent level", page.inner_text("main"))


@pytest.mark.parametrize(("address", "most_sheets"), [("", 2), ("#forecast-1/east", 3)])
def test_it_prints_within_the_width_of_a4(second_week, open_file, address, most_sheets):
    with open_file(second_week[0], LAPTOP, address) as page:
        if address:
            page.wait_for_selector("#past.drawn")
        assert 0 < page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= most_sheets
        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4_WIDTH, "height": 800})
        assert page.locator("input:visible, select:visible, .zoom:visible").count() == 0
        boxes = page.locator("html, .scroll")
        assert boxes.evaluate_all("(boxes) => boxes.every((e) => e.scrollWidth <= e.clientWidth)")
        if address:
            chart = page.locator("#ahead .on-paper canvas")
            assert chart.bounding_box()["width"] == A4_WIDTH
            assert chart.evaluate(COUNT_PIXELS, BLUE) > 500


def test_the_chart_layer_draws_points_bars_and_spans_over_a_number(folder, open_file):
    layers = [
        {"kind": "bars", "name": "Use", "y": [5, None, 7, 3]},
        {"kind": "points", "name": "Days", "colour": "purple", "y": [9, 8, None, 9]},
    ]
    chart = {"title": "", "unit": "kWh", "x": [0, 5, 10, 15], "x_name": "°C", "layers": layers}
    chart["marks"] = [{"name": "Mild", "x": 5, "end": 10}]
    with open_file(folder / "report.html", LAPTOP, "#forecast-1/b2") as page:
        page.evaluate("(chart) => drawChart(byId('ahead'), chart)", chart)
        assert all(count_pixels(page, "#ahead", colour) for colour in (BLUE, PURPLE, RED))
        page.press("#ahead .plot", "End")
        assert page.inner_text("#ahead .readout") == "°C: 15\nUse\n3 kWh\nDays\n9 kWh"


def test_a_mean_of_one_step_with_no_backtest(open_file, tmp_path):
    table = pd.DataFrame({"year": [2022, 2023], "price": [3, 3]})
    previsio.forecast(table, 1, report=tmp_path / "a.html")
    with open_file(tmp_path / "a.html", PHONE) as page:
        assert page.inner_text("#headline") == "price: 3 expected on average"
        assert "Treat this forecast with care" in page.inner_text("#attention")
        assert count_pixels(page, "#ahead", BLUE) > 0


def test_a_thousand_series_make_under_ten_megabytes(open_file, tmp_path):
    hours = pd.date_range("2024", periods=600, freq="h", name="ds")
    wide = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (600, 1000)), hours)
    table = wide.add_prefix("meter ").reset_index().melt("ds", var_name="unique_id", value_name="y")
    previsio.forecast(table, 168, model="last_value", level=[90], report=tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 10e6
    with open_file(tmp_path / "a.html", LAPTOP) as page:
        assert page.locator("#all-series tbody tr").count() == 1000


@pytest.mark.parametrize(
    ("column", "options", "unit", "figure"),
    [
        ("price (EUR/MWh)", {}, "EUR/MWh", 50),
        ("load_mw", {}, "MW", 50),
        ("temperature", {"unit": "°C"}, "°C", 50),
        ("power_kwh", {}, "kWh", 150),
        ("visitors", {"over_time": "mean"}, "", 50),
        ("price", {"over_time": "sum"}, "", 150),
    ],
)
def test_what_cannot_be_added_gets_a_mean(column, options, unit, figure, tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2024", periods=30), column: 50})
    previsio.forecast(table, 3, model="last_value", report=tmp_path / "a.html", **options)
    page = (tmp_path / "a.html").read_text()
    data = json.loads(re.search('id="data-forecast-1">(.*?)</script>', page)[1])
    assert (data["unit"], data["series"][0]["whole"][0][1]) == (unit, figure)


def test_the_drivers_add_up_to_each_row(folder):
    forecast, drivers = (pd.read_csv(folder / f"{name}.csv") for name in ("forecast", "drivers"))
    pd.testing.assert_frame_equal(drivers.iloc[:, :2], forecast.iloc[:, :2])
    np.testing.assert_allclose(drivers.iloc[:, 2:].sum(axis=1), forecast["forecast"], rtol=1e-6)


def test_the_last_forecast_gets_one_plain_statement(second_week, open_file):
    path, result, _ = second_week
    ((wape, coverage),) = result.journal_scores[["wape", "coverage_95"]].to_numpy()
    with open_file(path, LAPTOP) as page:
        statement = page.inner_text("#last")
        assert f"the last forecast was {wape:.1f}% off" in statement
        assert f"held {coverage:.0f}% of the values, which is poor" in statement


@pytest.mark.parametrize("by", ["day", None])
def test_the_limit_and_a_scenario_are_drawn_and_each_day_has_its_chance(by, open_file, tmp_path):
    """The load passes 130 for six hours of each working day, and longer in more heat."""
    hours = pd.date_range("2024-03-04", periods=24 * 49, freq="h")
    rng = np.random.default_rng(0)
    heat = rng.normal(0, 1, len(hours))
    is_busy = (hours.day_of_week < 5) & (hours.hour // 6 == 2)
    load = 100 + 60 * is_busy + 4 * heat + rng.normal(0, 1, len(hours))
    load[-168:] = np.nan
    table = pd.DataFrame({"time": hours, "kwh": load, "heat": heat})
    options = {"target": "kwh", "model": "additive", "above": 130, "what_if": "heat+15", "by": by}
    result = previsio.forecast(table, "7d", report=tmp_path / "a.html", **options)
    chances = result.forecast.query("scenario == 'heat+15'")["p_above"].to_numpy() / 100
    with open_file(tmp_path / "a.html", PHONE) as page:
        assert count_pixels(page, "#ahead", RED) > 50
        assert count_pixels(page, "#ahead", PURPLE) > 50
        days, changed = (read_table(page, f"#periods table >> nth={n}") for n in (0, 1))
        assert days["Chance over the limit"].tolist() == ["over 99%"] * 5 + ["under 1%"] * 2
        hours_over = [rows["Expected hours over it"].astype(float) for rows in (days, changed)]
        np.testing.assert_allclose(hours_over[0], [6] * 5 + [0] * 2, atol=0.5)
        np.testing.assert_allclose(hours_over[1], chances.reshape(7, 24).sum(axis=1), atol=0.06)
        low, high = to_numbers(days["Peak's 95% range"]["Mon 15 Apr"])
        assert 150 < low < high < 190


@pytest.mark.parametrize(
    ("by", "totals"),
    [
        ("month", {"Sun 21 Jan to Wed 31 Jan": "110", "February 2024": "290", "March 2024": "310"}),
        ("quarter", {"21 Jan 2024 to 31 Mar 2024": "710", "Q2 2024": "910"}),
    ],
)
def test_a_whole_period_has_its_name(by, totals, open_file, tmp_path):
    table = pd.DataFrame({"date": pd.date_range(end="2024-01-20", periods=200), "kwh": 10})
    horizon = sum(map(int, totals.values())) // 10
    previsio.forecast(table, horizon, model="last_value", by=by, report=tmp_path / "a.html")
    with open_file(tmp_path / "a.html", PHONE) as page:
        assert read_table(page, "#periods table")["Total (kWh)"].to_dict() == totals


@pytest.fixture(scope="module")
def estate(tmp_path_factory):
    """Issue a budget for 2023, and then a week in which the shop and the lab have risen."""
    folder = tmp_path_factory.mktemp("estate")
    days = pd.date_range("2022-01-01", "2023-03-19", name="ds")
    noise = np.random.default_rng(0).normal(1, 0.02, (len(days), 4))
    wide = pd.DataFrame([100, 300, 200, 50] * noise, days, ["hall", "lab", "shop", "gym"])
    wide.loc["2023-03-13":, ["lab", "shop"]] *= [1.3, 1.6]
    table = wide.reset_index().melt("ds", var_name="unique_id", value_name="kwh")
    options = {"model": "seasonal_naive", "journal": folder / "journal", "totals": True}
    past = table[table["ds"] < "2023"]
    year = previsio.forecast(past, "1y", by="year", price=2, report=folder / "y.html", **options)
    previsio.forecast(table, 7, acknowledge="lab", report=folder / "w.html", **options)
    return folder, wide, year


def test_the_week_ranks_the_excess_and_follows_the_budget(estate, open_file):
    folder, wide, year = estate
    with open_file(folder / "w.html", LAPTOP) as page:
        ranking = read_table(page, "#ranking")[:2]
        assert ranking["Alert"].to_dict() == {"shop": "new", "lab": "acknowledged"}
        assert to_numbers(" ".join(ranking["Cost"])) == pytest.approx([1680, 1260], rel=0.1)
        assert read_table(page, "#all-series")["Alerts"][["lab", "shop"]].tolist() == ["", "1"]
        assert "lab used" in page.inner_text("#acknowledged")

        page.press("#ranking input:checked", "ArrowDown")
        page.press("#visit-chart .plot", "End")
        used = to_numbers(" ".join(page.locator("#visit-chart dd").all_inner_texts()))
        assert used[:2] == pytest.approx([300, wide["lab"].iloc[-1]], rel=0.03)

        budget = year.forecast.query("unique_id == 'shop' and ds <= '2023-03-19'")["forecast"].sum()
        over = wide["shop"]["2023":].sum(), budget
        so_far = page.locator("#progress tr", has_text="shop").locator("td").nth(3).inner_text()
        assert to_numbers(so_far) == pytest.approx(over, abs=1)

        page.locator("#alerts li", has_text="shop used").get_by_role("link").press("Enter")
        assert count_pixels(page, "#excess-chart", RED) > 100
        assert page.inner_text("#excess-chart .readout b") == "Mon 13 Mar 2023"


def test_the_year_shows_series_by_months_on_a_phone_and_on_paper(estate, open_file):
    folder, wide, year = estate
    rows = year.forecast.query("unique_id == 'lab'").set_index("ds")["forecast"]
    with open_file(folder / "y.html", PHONE) as page:
        table = read_table(page, "#budget table")
        assert list(table.index) == ["total", "lab", "shop", "hall", "gym"]
        assert table["Cost"]["lab"].startswith(f"{2 * rows.sum():,.0f}")
        assert table["Last year (kWh)"]["lab"] == f"{wide['lab']['2022'].sum():,.0f}"
        page.select_option("#budget select", "use")
        shown = read_table(page, "#budget table")["Feb"]["lab"]
        assert shown == f"{rows['2023-02'].sum() / 1000:.3g}k"

        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4_WIDTH, "height": 800})
        boxes = page.locator("html, .scroll")
        assert boxes.evaluate_all("(boxes) => boxes.every((e) => e.scrollWidth <= e.clientWidth)")
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": PHONE, "height": 800})
        page.locator("#budget").get_by_role("link", name="lab").click()
        assert read_table(page, "#periods table")["Cost"].to_dict() == {
            "2023": f"{2 * rows.sum():,.0f}"
        }
        assert len(read_table(page, "#year table")) == 13


def test_an_alert_about_several_series_counts_for_each(open_file, tmp_path):
    days = pd.date_range("2024", periods=60, name="ds")
    wide = pd.DataFrame(np.random.default_rng(0).normal(100, 2, (60, 4)), days, list("abcd"))
    wide.iloc[-4:, :3] = 0
    wide.iloc[-6:, 2] = 0
    previsio.forecast(
        wide.reset_index(), 7, wide=True, model="last_value", report=tmp_path / "a.html"
    )
    with open_file(tmp_path / "a.html", LAPTOP) as page:
        assert read_table(page, "#all-series")["Alerts"].tolist() == ["1", "1", "1", ""]
        page.locator("#all-series .badge").first.press("Enter")
        assert page.inner_text("#ahead .readout b") == "Mon 26 Feb 2024"
