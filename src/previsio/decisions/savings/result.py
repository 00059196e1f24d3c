"""`previsio.savings`' result: the table, and what it means in plain words.

An estimate of savings in a folder, from which a later stage draws its page.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.savings.estimate import Estimate, Use, estimate
from previsio.decisions.savings.reading import use_of
from previsio.decisions.savings.settings import SavingsSettings
from previsio.predictor.display import Shown
from previsio.predictor.findings import listed
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.files import read_json, read_parquet, write_json, write_parquet
from previsio.series import units, windows

#: The field's usual limits: the days of a baseline, its CV(RMSE), and how far past its range of
#: temperatures it still holds.
_WHOLE_BASELINE, _MOST_CV_RMSE, _BEYOND = 329, 25, 0.1
_MOST_TOLD = 8


@dataclass(frozen=True, repr=False, eq=False)
class Savings(Shown):
    """What `previsio.savings` gives."""

    #: A row for each treated series, and for their total.
    table: pd.DataFrame
    #: `unique_id, ds, y, expected, period`, for each day that counts.
    daily: pd.DataFrame
    #: What was found and assumed in the data.
    notes: list[str]
    #: What the table means, and what to beware of.
    verdict: list[str]
    unit: str

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        return "Savings", self.verdict, self.table.filter(regex="^(unique_id|saved|saved_pct.*)$")


def savings_of(
    history: Tidy, options: Options, settings: SavingsSettings, unit: str | None
) -> Savings:
    """`history` is by day."""
    use, notes = use_of(history, options, settings)
    found, targets = estimate(use), history.roles.targets if history.roles else []
    unit = units.unit_in(targets[0] if len(targets) == 1 else "") if unit is None else unit
    # Power is summed over the steps of a day, which gives no unit that is known here.
    unit = unit if units.adds_up("", unit) else ""
    rows = found.table.to_dict("records")
    rows = rows[-1:] + rows[:-1]
    verdict = [f"{row['unique_id']}: {in_words(row, unit)}" for row in rows[:_MOST_TOLD]]
    verdict += [f"--out gives all {len(rows):,} rows."] * (len(rows) > _MOST_TOLD)
    unshared = " that the controls did not share" * bool(use.controls)
    verdict += [
        *_cautions(use, found),
        f"This is an estimate, not a certified saving. Any other change since {settings.since}"
        f"{unshared} counts as part of it.",
    ]
    return Savings(found.table, _daily(use, found, settings.since), notes, verdict, unit)


def in_words(row: Mapping[Any, Any], unit: str) -> str:
    """The words are read from the interval."""
    if not row["days"] or np.isnan(row["saved_lo_95"]):
        return "It has too little data before or after the date to say."

    def amount(value: float) -> str:
        return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}") + f" {unit}".rstrip()

    def side(value: float, percent: float) -> str:
        size = amount(abs(value)) if np.isnan(percent) else f"{abs(percent):.1f}%"
        return f"{size} {'less' if value >= 0 else 'more'}"

    low, high, saved = row["saved_lo_95"], row["saved_hi_95"], row["saved"]
    share = "" if np.isnan(row["saved_pct"]) else f" ({abs(row['saved_pct']):.1f}%)"
    if low <= 0 <= high:
        meaning = "That cannot be told from zero."
    elif row["baseline_days"] < _WHOLE_BASELINE:
        meaning = "The baseline is too short to tell that from the seasons."
    else:
        meaning = "That is a saving." if low > 0 else "Its use has risen."
    used = f"{amount(abs(saved))}{share} {'less' if saved >= 0 else 'more'} than expected"
    ends = side(low, row["saved_pct_lo_95"]), side(high, row["saved_pct_hi_95"])
    sure = f"The 95% interval runs from {ends[0]} to {ends[1]}."
    return f"In {row['days']:,} days it used {used}. {meaning} {sure}"


def _cautions(use: Use, found: Estimate) -> list[str]:
    table, lines = found.table[: len(found.uses_temperature)], []

    def warn(flags: Any, words: str) -> None:
        if np.any(flags):
            lines.append(f"WARNING: {words}: {listed(table['unique_id'][flags])}.")

    warn(
        table["baseline_days"].between(1, _WHOLE_BASELINE - 1),
        "the baseline is too short to know every season, so its interval may mislead, for",
    )
    warn(
        table["cv_rmse"] > _MOST_CV_RMSE,
        f"the baseline is a poor fit, with a CV(RMSE) over {_MOST_CV_RMSE}%, for",
    )
    if not use.temperature:
        return [
            *lines,
            "WARNING: no temperature was used, so a mild year would pass for a saving. Give "
            "--temperature or --weather.",
        ]
    degrees, is_treated = use.panel.known[use.temperature], ~np.isin(use.panel.ids, use.controls)
    past, later = (np.where(own, degrees, np.nan)[:, is_treated] for own in (use.before, use.after))
    low, high = np.fmin.reduce(past), np.fmax.reduce(past)
    is_beyond = np.abs(later - (low + high) / 2) > (0.5 + _BEYOND) * (high - low)
    warn(
        windows.mean(is_beyond + 0 * later) > 0.02,
        "the baseline lacks some later temperatures, so their use is a guess, for",
    )
    if not (uses := found.uses_temperature | (table["days"] == 0)).all():
        lines.append(f"The temperature explains nothing of: {listed(table['unique_id'][~uses])}.")
    return lines


def _daily(use: Use, found: Estimate, since: str) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product(
        [found.table["unique_id"], use.panel.times], names=["unique_id", "ds"]
    )
    rows = pd.DataFrame({"y": found.actual.T.ravel(), "expected": found.expected.T.ravel()}, keys)
    rows = rows.dropna().reset_index()
    return rows.assign(period=np.where(rows["ds"] < since, "baseline", "after"))


_TABLES, _WORDS, _FORMAT = ("table", "daily"), "words.json", 1


def write_savings(savings: Savings, folder: Path) -> None:
    for name in _TABLES:
        write_parquet(getattr(savings, name), folder / f"{name}.parquet")
    words = {"notes": savings.notes, "verdict": savings.verdict, "unit": savings.unit}
    write_json(words, folder / _WORDS, _FORMAT)


def read_savings(folder: Path) -> Savings:
    table, daily = (read_parquet(folder / f"{name}.parquet") for name in _TABLES)
    return Savings(table, daily, **read_json(folder / _WORDS, _FORMAT))
