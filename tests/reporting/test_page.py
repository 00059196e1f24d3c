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
        assert numbers(page.inner_text("#range"))[-1] == round(own["running_hi_95"])
        assert "2024-05-30: gap, 3 steps" in page.inner_text("#findings")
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
