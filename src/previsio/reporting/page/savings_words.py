"""A row of the savings table in a manager's words: the two answers, and the verdict on the fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from previsio.decisions.savings.verdict import format_amount

Row = Mapping[Any, Any]

#: For each conclusion: its words in the portfolio's table, and the answer to the second question.
CONCLUSIONS = {
    "saving": ("Saving", "Yes: the fall is beyond normal variation"),
    "rise": ("Rise", "No saving: the use has clearly risen"),
    "unclear": ("Cannot tell", "Cannot tell: it is within normal variation"),
    "event": ("Check event", "Not known until an event is checked"),
    "short baseline": ("Short baseline", "Cannot tell: the baseline is too short"),
    "short period": ("Too early", "Cannot tell: too few days have passed"),
    "no data": ("Too little data", "Cannot tell: there is too little data"),
}
#: For each statistic of the fit: its name, its meaning, and the formats of its value and its limit.
_STATISTICS = {
    "CV(RMSE)": (
        "Typical error, CV(RMSE)",
        "How far off it is on a day or a bill, as a share of the mean use.",
        "{:.1f}%",
        "at most {:g}%",
    ),
    "NMBE": (
        "Bias, NMBE",
        "Its mean error. It is positive if the use was above the model.",
        "{:z.1f}%",
        "within ±{:g}%",
    ),
    "R²": (
        "Variation explained, R²",
        "It is low wherever the use is steady, even if the errors are small.",
        "{:z.2f}",
        "at least {:g}",
    ),
    "uncertainty": (
        "Uncertainty",
        "The model's own margin, as a share of the change. A small change misses this limit.",
        "{:,.0f}%",
        "at most {:g}%",
    ),
}
#: A range's ends are not known to more digits than these.
_RANGE_DIGITS = 3


@dataclass(frozen=True)
class Answer:
    """The answer to one of the two questions."""

    headline: str
    explanation: str
    #: What the ranges are of, and each one's words by its measure, such as "Money".
    range_title: str
    ranges: dict[str, str]


def answer_amount(row: Row, level: float) -> Answer:
    """Say how much less was used than expected, from a row of the savings table.

    The answer has a headline, an explanation, and ranges of the use, the share and the money. Those
    are at `level` percent, and cover the regression's error alone, not the building's drift.
    """
    saved, unit, percent = row["saved"], row["unit"], row["saved_pct"]
    margin, points = row["fit_uncertainty"], row["fit_uncertainty_pct"]
    suffix = f"{level:g}"
    # The bounds in money and in the data's unit differ by the mean price of the expected use.
    width = row[f"saved_hi_{suffix}"] - row[f"saved_lo_{suffix}"]
    money_width = row[f"money_hi_{suffix}"] - row[f"money_lo_{suffix}"]
    money_margin = margin * money_width / width if width else 0.0

    headline = _describe_change(saved, unit)
    if pd.notna(money := row["money"]):
        headline += f"\n{_format_money(abs(money))} {_less_or_more(money)} in money"
    explanation = (
        f"It used {format_amount(row['actual'], unit)}, where "
        f"{format_amount(row['expected'], unit)} would be expected with no works."
    )
    if pd.notna(normal := row["normal_year_saved"]):
        share = row["normal_year_saved_pct"]
        size = _describe_change(_round_roughly(normal), unit)
        explanation += f" In a year of normal weather, it would use {size}"
        explanation += f" ({abs(share):.1f}%)." if pd.notna(share) else "."
    ranges = _describe_ranges(
        unit,
        use=(saved - margin, saved + margin),
        percent=(percent - points, min(percent + points, 100)),
        money=(money - money_margin, money + money_margin),
    )
    return Answer(headline, explanation, f"{suffix}% range, for the model's error alone", ranges)


def answer_cause(row: Row, level: float) -> Answer:
    """Say whether the works caused the change in use, from a row of the savings table.

    The answer has a headline, an explanation, and ranges of the use, the share and the money. Those
    are at `level` percent, and allow for a building's drift with no works. The explanation is the
    row's text `cause`, without its own sentence on the interval.
    """
    use, percent, money = (
        (row[f"{column}_lo_{level:g}"], row[f"{column}_hi_{level:g}"])
        for column in ("saved", "saved_pct", "money")
    )
    return Answer(
        CONCLUSIONS[row["conclusion"]][1],
        row["cause"].partition(f" The {level:g}% interval")[0],
        f"{level:g}% range of the works' effect, allowing for normal variation",
        _describe_ranges(row["unit"], use, percent, money),
    )


def describe_use(row: Row) -> str:
    """Say how much less or more a series used than expected since the works, to head its view.

    `row` is its row of the savings table, where `saved` is the expected less the actual use.
    """
    percent: float = row["saved_pct"]
    share = f" ({abs(percent):.1f}%)" if pd.notna(percent) else ""
    size = format_amount(abs(row["saved"]), row["unit"])
    direction = _less_or_more(row["saved"])
    return f"In {row['days']:,} days it used {size}{share} {direction} than expected."


def list_checks(fit: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the texts of the page's table on how well one series' baseline fits: a dict a row.

    `fit` has a row for each `statistic`, such as "CV(RMSE)", with its in-sample `value`, any
    cross-validated one as `held_out`, its usual `limit`, and whether it is `within_limit`.
    """
    checks = []
    for check in fit.to_dict("records"):
        name, meaning, value, limit = _STATISTICS[check["statistic"]]
        checks.append(
            {
                "name": name,
                "meaning": meaning,
                "value": value.format(check["value"]),
                "held_out": value.format(check["held_out"]) if pd.notna(check["held_out"]) else "",
                "limit": limit.format(check["limit"]),
                "is_met": check["within_limit"],
            }
        )
    return checks


def judge_fit(fit: pd.DataFrame) -> str:
    """Answer in plain words whether a baseline fits well enough, and say how many limits it meets.

    `fit` has at least one row: a `statistic`, such as "CV(RMSE)", and whether it is `within_limit`.
    """
    missed = set(fit["statistic"][~fit["within_limit"]])
    if not missed:
        return "Yes. It meets every usual limit."
    count = f"It meets {len(fit) - len(missed)} of the {len(fit)} usual limits."
    if "CV(RMSE)" in missed:
        return f"Only roughly: its typical error is large. {count}"
    if "NMBE" in missed:
        return f"Yes, but with a bias. {count}"
    if "uncertainty" in missed:
        return f"Yes, but not closely enough to measure so small a change. {count}"
    return f"Yes, though the calendar and the weather explain only part of the variation. {count}"


def describe_balance_points(row: Row) -> str:
    """Say from which temperatures the use rises, or return "" if it follows none."""
    sides = {"below": row["heating_balance_point"], "above": row["cooling_balance_point"]}
    points = [f"{side} {point:z.1f}°" for side, point in sides.items() if pd.notna(point)]
    if not points:
        return ""
    noun = "points" if len(points) > 1 else "point"
    return f"In the baseline, the use rises {' and '.join(points)}: its balance {noun}."


def _describe_ranges(
    unit: str, use: tuple[float, float], percent: tuple[float, float], money: tuple[float, float]
) -> dict[str, str]:
    """Word a saving's ranges, as in "120 to 300 kWh less", keyed by "Use", "Share" and "Money".

    Each argument is the lowest and the highest saving, where a negative one means more was used.
    `use` is in `unit`. A range with a NaN is left out.
    """
    measures: dict[str, tuple[tuple[float, float], Callable[[float], str], str]] = {
        "Use": (use, lambda size: format_amount(_round_roughly(size)), f" {unit}".rstrip()),
        "Share": (percent, "{:.1f}%".format, ""),
        "Money": (money, lambda size: _format_money(_round_roughly(size)), ""),
    }
    ranges = {}
    for measure, ((low, high), format_size, suffix) in measures.items():
        if pd.isna(low) or pd.isna(high):
            continue
        if low < 0 < high:
            ranges[measure] = (
                f"{format_size(-low)}{suffix} more to {format_size(high)}{suffix} less"
            )
        else:
            least, most = map(format_size, sorted([abs(low), abs(high)]))
            ranges[measure] = f"{least} to {most}{suffix} {_less_or_more(low + high)}"
    return ranges


def _format_money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"


def _round_roughly(value: float) -> float:
    return float(f"{value:.{_RANGE_DIGITS}g}")


def _describe_change(saved: float, unit: str = "") -> str:
    return f"{format_amount(abs(saved), unit)} {_less_or_more(saved)}"


def _less_or_more(saved: float) -> str:
    return "less" if saved >= 0 else "more"
