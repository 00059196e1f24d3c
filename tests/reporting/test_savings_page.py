"""The page of `previsio savings` in a browser, on generated buildings. All tests share one tab."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.decisions.savings.result import Savings
from previsio.reporting.page.build import render_savings, write_page
from tests.reporting.test_page import A4_WIDTH, HOSTILE, read_table, to_numbers
from tests.support.browser import LAPTOP, PHONE, launched

DAYS = pd.date_range("2022-01-01", "2024-02-29")
PRICE = 0.2
#: The name of each of a chart's marks, with its first and last day.
LIST_MARKS = """(figure) => JSON.parse(figure.dataset.chart).marks.map(({ name, x, end }) =>
  [name, ...[x, end ?? x].map((time) => new Date(time).toISOString().slice(0, 10))])"""


def make_building(since, saved_share, seed=0):
    """Return a heated building's days, which use `saved_share` less from `since` on."""
    random = np.random.default_rng(seed)
    temperature = 11 - 8 * np.cos(np.arange(len(DAYS)) / 58.1) + random.normal(0, 2, len(DAYS))
    use = (1000 + 60 * (15 - temperature).clip(0)) * random.normal(1, 0.03, len(DAYS))
    use *= 1 - saved_share * (since <= DAYS)
    return pd.DataFrame({"date": DAYS, "kwh": use, "temp": temperature})


@pytest.fixture(scope="module")
def open_file():
    with launched() as opener:
        yield opener


@pytest.fixture(scope="module")
def building(tmp_path_factory):
    """Works in January and February 2023 save 30%. Four weeks of that summer use double."""
    path = tmp_path_factory.mktemp("building") / "page.html"
    table = make_building("2023-03-01", 0.3)
    table.loc[table["date"].between("2023-07-03", "2023-07-30"), "kwh"] *= 2
    options = {"baseline_until": "2022-12-31", "price": PRICE, "level": 90}
    return path, previsio.savings(table, "2023-03-01", report=path, **options)


@pytest.fixture(scope="module")
def portfolio(tmp_path_factory):
    """Four buildings, each with its own date. One is called "total", and one is too young."""
    path = tmp_path_factory.mktemp("portfolio") / "page.html"
    works = {
        "b10": ("2023-03-01", 0.3),
        "b2": ("2023-06-01", 0),
        HOSTILE[1]: ("2023-03-01", -0.4),
        "total": ("2022-02-01", 0),
    }
    table = pd.concat(
        make_building(since, share, seed).assign(site=name, works=since)
        for seed, (name, (since, share)) in enumerate(works.items())
    )
    return path, previsio.savings(table, "works", id="site", price=PRICE, report=path)


def test_the_two_answers_come_first_with_their_ranges_in_use_and_money(building, open_file):
    path, result = building
    row = result.table.iloc[0]
    with open_file(path, LAPTOP) as page:
        lead = page.inner_text(".savings .lead")
        assert lead.startswith(f"In 366 days it used {row['saved']:,.0f} kWh")
        answers = page.locator(".answers").bounding_box()
        assert answers["y"] + answers["height"] < page.viewport_size["height"]
        amount, cause = page.locator(".answers .figure").all_inner_texts()
        assert to_numbers(amount) == pytest.approx([row["saved"], PRICE * row["saved"]], abs=0.5)
        assert cause.startswith("Yes")

        ranges = np.array([*map(to_numbers, page.locator(".answers dd").all_inner_texts())])
        of_fit = row["saved"] + row["fit_uncertainty"] * np.array([-1, 1])
        of_works = row[["saved_lo_90", "saved_hi_90"]].to_numpy(float)
        shares = 100 * of_fit / row["expected"], 100 * of_works / (of_works + row["actual"])
        expected = [of_fit, shares[0], PRICE * of_fit, of_works, shares[1], PRICE * of_works]
        np.testing.assert_allclose(ranges, expected, rtol=0.005)
        assert "95%" not in page.inner_text("main")

        fit = read_table(page, ".fit")
        assert fit["Usual limit"].tolist()[:3] == ["at most 25%", "within ±0.5%", "at least 0.75"]
        assert to_numbers(fit["Value"].iloc[0]) == pytest.approx([3], abs=0.4)
        assert "positive if the use was above the model" in fit.index[1]
        assert "A non-routine event" in page.inner_text(".attention")


def test_the_charts_mark_the_works_and_events_and_read_by_keyboard(building, open_file):
    path, result = building
    row = result.table.iloc[0]
    with open_file(path, PHONE) as page:
        page.wait_for_selector("figure.drawn >> nth=2")
        assert page.locator(".fit").evaluate("(table) => table.offsetWidth") <= PHONE - 32
        assert page.locator("[data-chart] >> nth=2").evaluate(LIST_MARKS) == [
            ["Non-routine event", "2023-07-03", "2023-07-30"],
            ["The works", "2023-01-01", "2023-02-28"],
        ]
        page.press(".plot >> nth=1", "End")
        saved, *_, money = page.locator(".readout >> nth=1").locator("dd").all_inner_texts()
        assert (saved, money) == (f"{row['saved']:,.0f} kWh", f"{PRICE * row['saved']:,.0f}")

        signature = page.locator("[data-chart] >> nth=0").evaluate(
            "(e) => JSON.parse(e.dataset.chart)"
        )
        cold = np.array(signature["x"]) < 10
        before, _, after = (np.array(layer["y"], float)[cold] for layer in signature["layers"])
        true_use = 1000 + 60 * (15 - np.array(signature["x"])[cold])
        assert np.nanmean(before / true_use) == pytest.approx(1, abs=0.02)
        assert np.nanmean(after / true_use) == pytest.approx(0.7, abs=0.02)


def test_a_portfolio_gets_one_table_that_leads_to_each_building(portfolio, open_file):
    path, result = portfolio
    saved = result.table.set_index("unique_id")["saved"]
    with open_file(path, PHONE) as page:
        assert page.inner_text(".savings .lead").startswith("total (sum): ")
        assert page.locator(".portfolio .scroll").evaluate("(e) => e.scrollWidth <= e.clientWidth")
        table = read_table(page, ".portfolio table")
        assert list(table.index) == ["total (sum)", HOSTILE[1], "b2", "b10", "total"]
        verdicts = table["Due to the works?"].tolist()
        assert verdicts[1:] == ["Rise", "Cannot tell", "Saving", "Too little data"]
        assert table["Since"].tolist() == ["", "1 Mar 2023", "1 Jun 2023", "1 Mar 2023", ""]
        assert table["Money"]["b10"] == f"{PRICE * saved['b10']:,.0f}"

        page.get_by_role("button", name="Money").press("Enter")
        assert read_table(page, ".portfolio table").index[1] == "b10"
        page.get_by_role("link", name="onerror").press("Enter")
        page.wait_for_selector("article:visible figure.drawn >> nth=2")
        assert page.inner_text(":focus").startswith(f"{HOSTILE[1]}: ")
        assert page.inner_text("article:visible dd >> nth=3").endswith("kWh more")
        assert page.locator("main img, main script").count() == 0
        page.get_by_role("link", name="All series").press("Enter")
        page.wait_for_selector(".portfolio")
        assert page.text_content(":focus") == HOSTILE[1]


@pytest.mark.parametrize(("name", "chart_count"), [("building", 3), ("portfolio", 0)])
def test_it_prints_within_the_width_of_a4(name, chart_count, open_file, request):
    with open_file(request.getfixturevalue(name)[0], LAPTOP) as page:
        page.wait_for_function(
            "!document.querySelector('article:not([hidden]) figure:not(.drawn)')"
        )
        assert 0 < page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 3
        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4_WIDTH, "height": 800})
        boxes = page.locator("html, .scroll")
        assert boxes.evaluate_all("(boxes) => boxes.every((e) => e.scrollWidth <= e.clientWidth)")
        assert page.locator(".on-paper canvas:visible").count() == chart_count


def test_savings_stored_in_format_1_still_get_a_page(building, open_file, tmp_path):
    result = building[1]
    columns = r"^(unique_id|days|expected|actual|saved(_pct)?(_.._95)?|cv_rmse|nmbe)$"
    daily = result.daily[["unique_id", "ds", "y", "expected", "period"]]
    stored = Savings(result.table.filter(regex=columns), daily, [], result.verdict[-1:], "kWh")
    write_page(tmp_path / "a.html", [], savings=render_savings(stored, "old"))
    with open_file(tmp_path / "a.html", LAPTOP) as page:
        page.wait_for_selector("figure.drawn >> nth=1")
        bounds = result.table[["saved_lo_95", "saved_hi_95"]].iloc[0].abs().tolist()
        assert to_numbers(page.inner_text(".answers dd")) == pytest.approx(bounds, rel=0.005)
