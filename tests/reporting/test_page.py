"""--report, in a browser."""

import re

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main
from tests.support.browser import LAPTOP, PHONE, launched, opened

HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, days = (
        tmp_path_factory.mktemp("report"),
        pd.date_range("2024-04-10", periods=84, name="date"),
    )
    week = np.where(days.day_of_week > 4, 1.5, 1)[:, None]
    values = week * [100, 2000, 50, -3] * np.random.default_rng(0).normal(1, 0.03, (84, 4))
    values[50:53, 1] = np.nan
    pd.DataFrame(values, days, ["Sants", "Gràcia", *HOSTILE]).to_csv(folder / "<b>use.csv")
    outputs = {"--out": "forecast.csv", "--report": "report.html", "--drivers": "drivers.csv"}
    flags = [str(word) for flag, name in outputs.items() for word in (flag, folder / name)]
    main(
        [
            "forecast",
            str(folder / "<b>use.csv"),
            "--horizon",
            "7",
            "--wide",
            "--totals",
            "--running-total",
            *flags,
        ]
    )
    return folder


@pytest.fixture(scope="module")
def browser():
    with launched() as running:
        yield running


def numbers(text):
    return [
        float(word.replace(",", ""))
        for word in re.findall(r"(?<= )-?\d[\d,]*(?:\.\d+)?(?![\d%-])", text)
    ]


@pytest.mark.parametrize("width", [PHONE, LAPTOP])
def test_search_hover_and_names_that_look_like_html(folder, browser, width):
    rows = pd.read_csv(folder / "forecast.csv").groupby("unique_id").last()
    with opened(folder / "report.html", width, browser) as page:
        assert page.inner_text("#title") == "<b>use.csv"
        assert page.inner_text("#headline").startswith("total: ")
        page.fill("#search", "gracia")
        own = rows.loc["Gràcia"]
        assert numbers(page.inner_text("#headline")) == [round(own["running_total"])]
        assert numbers(page.inner_text("#range"))[-1] == pytest.approx(
            own["running_hi_95"], rel=0.002
        )
        assert "2024-05-30: gap, 3 values" in page.inner_text("#findings")
        assert "seasonal pattern" in page.inner_text("#drivers")
        assert page.locator("#past polyline.mean").count() > 0
        assert page.locator("#scores td").count() == 4

        chart = page.locator("#ahead")
        chart.hover(position={"x": chart.bounding_box()["width"] - 2, "y": 60})
        assert page.inner_text("#tip b") == own["ds"]
        expected = own[["forecast", "lo_80", "hi_80", "lo_95", "hi_95"]].tolist()
        assert numbers(page.inner_text("#tip")) == pytest.approx(expected, abs=0.6)

        page.fill("#search", "")
        for name in HOSTILE:
            page.select_option("#choice", label=name)
            assert page.inner_text("#headline").startswith(name)
        assert page.locator("main img, main script").count() == 0


def test_the_chosen_series_is_in_the_address_and_all_controls_agree(folder, browser):
    with opened(folder / "report.html", LAPTOP, browser) as page:
        for name in ("Gràcia", HOSTILE[1]):
            page.select_option("#choice", label=name)
        page.reload()
        assert page.inner_text("#headline").startswith(HOSTILE[1])
        page.go_back()
        page.wait_for_selector("#headline:has-text('Gràcia')")
        assert page.locator("#choice option:checked").inner_text() == "Gràcia"
        page.fill("#search", "nowhere")
        assert page.inner_text("#matches") == "0 of 5 series match."
        assert not page.is_visible("#headline")
        assert not page.is_visible("#ahead")


def test_on_a_phone_one_tap_shows_a_value_on_the_screen(folder, browser):
    with browser.new_page(viewport={"width": PHONE, "height": 800}, has_touch=True) as page:
        page.goto((folder / "report.html").as_uri())
        for chart in ("#ahead", "#past"):
            page.locator(chart).scroll_into_view_if_needed()
            for x in (5, 170, 350):
                page.tap(chart, position={"x": x, "y": 60})
                box = page.locator("#tip").bounding_box()
                assert 0 <= box["x"] <= PHONE - box["width"]


@pytest.fixture(scope="module")
def second_week(tmp_path_factory):
    """Two hourly meters in the millions, in their second week with a journal. One has died."""
    folder = tmp_path_factory.mktemp("weekly")
    hours = pd.date_range(end="2024-06-02 23:00", periods=24 * 400, freq="h", name="time")
    shape = 1 + 0.3 * np.sin(np.pi * (hours.hour.to_numpy() - 6) / 12)
    values = 2.4e6 * shape[:, None] * np.random.default_rng(0).normal(1, 0.02, (len(hours), 2))
    values[-72:, 1] = 0
    wide = pd.DataFrame(values.round(), hours, ["east", "west"]).reset_index()
    table = wide.melt("time", var_name="meter", value_name="Energy (kWh)")
    options = {"model": "seasonal_profile", "journal": folder / "journal", "title": "The city"}
    previsio.forecast(table[table["time"] < hours[-168]], "7d", **options)
    result = previsio.forecast(table, "7d", report=folder / "page.html", **options)
    return folder / "page.html", result, table[table["meter"] == "east"].set_index("time")


@pytest.mark.parametrize("width", [PHONE, LAPTOP])
def test_it_opens_with_the_answer_and_prints_only_true_digits(second_week, browser, width):
    path, result, seen = second_week
    rows, y = result.forecast.query("unique_id == 'east'"), seen["Energy (kWh)"]
    total = rows["forecast"].sum()
    with opened(path, width, browser) as page:
        assert page.inner_text("#title") == "The city"
        assert "Forecast for Mon 3 Jun 2024 to Sun 9 Jun 2024. Issued on" in page.inner_text(
            "#subtitle"
        )
        assert page.inner_text("#headline") == f"east: {total:,.0f} kWh expected in all"
        cards = page.inner_text("#cards")
        for back in (168, 24 * 364):
            assert f"{100 * total / y.iloc[-back:][:168].sum() - 100:+.1f}%" in cards
        peak = float(page.inner_text("#cards .figure >> nth=0").split()[0].replace(",", ""))
        assert rows["forecast"].max() < peak < rows["hi_95"].max()
        assert f"{result.journal_scores['wape'].item():.1f}% off" in page.inner_text("#last")
        assert "west has been zero since 2024-05-31 00:00" in page.inner_text("#attention")
        order = [
            page.locator(part).bounding_box()["y"]
            for part in ("#cards", "#attention", "#ahead", "#table", "#method")
        ]
        assert order == sorted(order)

        days = rows.groupby(rows["ds"].dt.date)["forecast"].sum()
        assert page.locator("#table td:nth-child(2)").all_inner_texts() == [
            f"{own:,.0f}" for own in days
        ]
        page.focus("text=Every value in the chart")
        page.keyboard.press("Enter")
        shown = page.locator("#values td:nth-child(2)").all_inner_texts()
        assert shown == [f"{value:,.0f}" for value in [*y, *rows["forecast"]][-len(shown) :]]
        assert "up to 7 days ahead" in page.inner_text("#scores")


def test_it_prints_within_the_width_of_a4(second_week, browser):
    with opened(second_week[0], 680, browser) as page:
        page.emulate_media(media="print")
        assert not page.is_visible("#picker")
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].every((e) => e.scrollWidth <= e.clientWidth)"
        )
        assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 3


@pytest.mark.parametrize(
    ("column", "options", "headline"),
    [
        ("price (EUR/MWh)", {}, "50 EUR/MWh expected on average"),
        ("load_mw", {}, "50 MW expected on average"),
        ("temperature", {"unit": "°C"}, "50 °C expected on average"),
        ("power_kwh", {}, "150 kWh expected in all"),
        ("visitors", {"over_time": "mean"}, "50 expected on average"),
        ("price", {"over_time": "sum"}, "150 expected in all"),
    ],
)
def test_what_cannot_be_added_gets_a_mean(column, options, headline, browser, tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2024", periods=30), column: 50})
    previsio.forecast(table, 3, model="last_value", report=tmp_path / "a.html", **options)
    with opened(tmp_path / "a.html", PHONE, browser) as page:
        assert page.inner_text("#headline") == f"{column}: {headline}"


def test_the_drivers_add_up_to_each_row(folder):
    forecast, drivers = (pd.read_csv(folder / f"{name}.csv") for name in ("forecast", "drivers"))
    pd.testing.assert_frame_equal(drivers.iloc[:, :2], forecast.iloc[:, :2])
    np.testing.assert_allclose(drivers.iloc[:, 2:].sum(axis=1), forecast["forecast"], rtol=1e-6)


def test_a_thousand_series_make_under_ten_megabytes(browser, tmp_path):
    hours = pd.date_range("2024", periods=600, freq="h", name="ds")
    wide = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (600, 1000)), hours)
    table = wide.add_prefix("meter ").reset_index().melt("ds", var_name="unique_id", value_name="y")
    previsio.forecast(table, 168, model="last_value", level=[90], report=tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 10e6
    with opened(tmp_path / "a.html", LAPTOP, browser) as page:
        assert page.locator("#choice option").count() == 1000


def test_a_forecast_of_one_step_with_no_backtest(browser, tmp_path):
    table = pd.DataFrame({"year": [2022, 2023], "y": [3, 3]})
    previsio.forecast(table, 1, report=tmp_path / "a.html")
    with opened(tmp_path / "a.html", PHONE, browser) as page:
        assert page.inner_text("#headline") == "y: 3 expected in all"
        assert "unchecked" in page.inner_text("#verdict")
