"""The page's plain words, and its links."""

import pytest

from previsio.reporting.page.document import to_html
from previsio.reporting.page.plain_words import describe_last_forecast, reword

SCORE = {"wape": 9.7, "mae": 5, "baseline_mae": 6, "coverage_95": 95, "rows": 70, "issued_rows": 70}


@pytest.mark.parametrize(
    ("printed", "plain"),
    [
        (
            "auto has WAPE 3.07; the best baseline, last_year, has 4.38.",
            "auto has an error of 3.07%; the best baseline, "
            "the rule “repeat last year”, has 4.38%.",
        ),
        (
            "From 2024-01-01 00:00:00 to 2024-03-01 23:00:00.",
            "From 2024-01-01 to 2024-03-01 23:00.",
        ),
        ("Consider --model seasonal_naive.", "Consider --model seasonal_naive."),
        ("auto has RMSE 3.07; the other has 4.38.", "auto has RMSE 3.07; the other has 4.38."),
    ],
)
def test_a_printed_line_is_put_in_plain_words(printed, plain):
    assert reword(printed) == plain


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {},
            "was 9.7% off, which is better than a simple rule. "
            "Its 95% range held 95% of the values.",
        ),
        ({"coverage_95": 79}, "held 79% of the values, which is poor."),
        ({"baseline_mae": 4}, "worse than a simple rule"),
        ({"rows": 30, "wape": float("nan")}, "has so far been 5 off"),
    ],
)
def test_the_last_forecast_is_judged(changes, words):
    assert words in describe_last_forecast(SCORE | changes)


def test_a_link_to_a_file_becomes_its_path():
    assert to_html("[a.csv](a.csv), [by step](b.csv), [web](https://example.org)") == (
        "<p><code>a.csv</code>, by step (<code>b.csv</code>), "
        '<a href="https://example.org">web</a></p>\n'
    )
