"""The result of `previsio.savings`: the table, what it means in plain words, and its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.savings.estimate import DailyUse, Estimate, estimate_savings
from previsio.decisions.savings.reading import prepare_daily_use
from previsio.decisions.savings.settings import SavingsSettings
from previsio.predictor.display import DisplayedResult
from previsio.predictor.findings import format_names
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.files import read_json, read_parquet, write_json, write_parquet
from previsio.series import units, windows

#: The field's usual limit for a baseline that knows every season: 90% of a year.
_WHOLE_BASELINE_DAYS = 329
#: Its usual limit for a baseline's CV(RMSE), in percent.
_MOST_CV_RMSE = 25
#: Its usual limit on later temperatures: this share of the baseline's range beyond that range.
_EXTRAPOLATION_SHARE = 0.1
#: The verdict has a sentence for at most so many rows, to fit a screen.
_MOST_TOLD = 8
_TABLES = ("table", "daily")
_WORDS_FILE = "words.json"
_FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Savings(DisplayedResult):
    """The result of `previsio.savings`: a table, the daily values behind it, and a verdict."""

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
        """Return the title, the sentences and the short table that are shown when it is printed."""
        return "Savings", self.verdict, self.table.filter(regex="^(unique_id|saved|saved_pct.*)$")


def compute_savings(
    history: Tidy, options: Options, settings: SavingsSettings, unit: str | None
) -> Savings:
    """Estimate the savings in a daily table, and put them in words with their cautions.

    `history` is the user's table, `options` says how to read it, and `settings` has the dates, the
    temperature and the controls. `unit` is shown after amounts. If it is None, it is taken from the
    name of the column of values.
    """
    use, notes = prepare_daily_use(history, options, settings)
    estimated = estimate_savings(use)
    targets = history.roles.targets if history.roles else []
    unit = (
        units.find_unit_in_name(targets[0] if len(targets) == 1 else "") if unit is None else unit
    )
    # Power is summed over the steps of a day, which gives no unit that is known here.
    unit = unit if units.is_summable("", unit) else ""
    rows = estimated.table.to_dict("records")
    # The total is the table's last row, and is told first.
    rows = rows[-1:] + rows[:-1]
    verdict = [f"{row['unique_id']}: {_describe_saving(row, unit)}" for row in rows[:_MOST_TOLD]]
    if len(rows) > _MOST_TOLD:
        verdict.append(f"--out gives all {len(rows):,} rows.")
    unshared = " that the controls did not share" if use.controls else ""
    verdict += [
        *_list_cautions(use, estimated),
        f"This is an estimate, not a certified saving. Any other change since {settings.since}"
        f"{unshared} counts as part of it.",
    ]
    return Savings(
        estimated.table, _tabulate_days(use, estimated, settings.since), notes, verdict, unit
    )


def _describe_saving(row: Mapping[Any, Any], unit: str) -> str:
    """Put one row of the savings table in sentences. Its interval decides if it is a saving.

    `row` has the `days` after the change, the `baseline_days`, and `saved` (expected less actual
    use, in `unit`) and `saved_pct`, each with its 95% bounds.
    """
    if not row["days"] or np.isnan(row["saved_lo_95"]):
        return "It has too little data before or after the date to say."

    def format_amount(value: float) -> str:
        return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}") + f" {unit}".rstrip()

    def format_bound(value: float, percent: float) -> str:
        """Word a bound of the saving, as in "3.2% less", or as an amount if `percent` is NaN."""
        size = format_amount(abs(value)) if np.isnan(percent) else f"{abs(percent):.1f}%"
        return f"{size} {'less' if value >= 0 else 'more'}"

    low = row["saved_lo_95"]
    high = row["saved_hi_95"]
    saved = row["saved"]
    share = "" if np.isnan(row["saved_pct"]) else f" ({abs(row['saved_pct']):.1f}%)"
    if low <= 0 <= high:
        meaning = "That cannot be told from zero."
    elif row["baseline_days"] < _WHOLE_BASELINE_DAYS:
        meaning = "The baseline is too short to tell that from the seasons."
    else:
        meaning = "That is a saving." if low > 0 else "Its use has risen."
    used = f"{format_amount(abs(saved))}{share} {'less' if saved >= 0 else 'more'} than expected"
    ends = format_bound(low, row["saved_pct_lo_95"]), format_bound(high, row["saved_pct_hi_95"])
    interval = f"The 95% interval runs from {ends[0]} to {ends[1]}."
    return f"In {row['days']:,} days it used {used}. {meaning} {interval}"


def _list_cautions(use: DailyUse, estimate: Estimate) -> list[str]:
    """Return warnings of a short or poor baseline, and of missing or unfamiliar temperatures."""
    # The treated series' rows, without that of their total.
    table = estimate.table[: len(estimate.uses_temperature)]
    lines = []

    def warn(flags: Any, words: str) -> None:
        """Add a warning that ends with the names of the flagged series, if there are any.

        `flags` has a boolean for each row of `table`.
        """
        if np.any(flags):
            lines.append(f"WARNING: {words}: {format_names(table['unique_id'][flags])}.")

    warn(
        table["baseline_days"].between(1, _WHOLE_BASELINE_DAYS - 1),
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
    degrees = use.panel.known[use.temperature]
    is_treated = ~np.isin(use.panel.ids, use.controls)
    past, later = (
        np.where(days, degrees, np.nan)[:, is_treated] for days in (use.before, use.after)
    )
    low = np.fmin.reduce(past)
    high = np.fmax.reduce(past)
    is_beyond = np.abs(later - (low + high) / 2) > (0.5 + _EXTRAPOLATION_SHARE) * (high - low)
    # Adding `0 * later` makes the other days NaN, so this is a share of the days after the change.
    warn(
        windows.mean(is_beyond + 0 * later) > 0.02,
        "the baseline lacks some later temperatures, so their use is a guess, for",
    )
    is_explained = estimate.uses_temperature | (table["days"] == 0)
    if not is_explained.all():
        unexplained = format_names(table["unique_id"][~is_explained])
        lines.append(f"The temperature explains nothing of: {unexplained}.")
    return lines


def _tabulate_days(use: DailyUse, estimate: Estimate, since: str) -> pd.DataFrame:
    """Return `unique_id, ds, y, expected, period` for each day that counts.

    `period` is "baseline" before the date `since`, and "after" from it on.
    """
    keys = pd.MultiIndex.from_product(
        [estimate.table["unique_id"], use.panel.times], names=["unique_id", "ds"]
    )
    rows = pd.DataFrame(
        {"y": estimate.actual.T.ravel(), "expected": estimate.expected.T.ravel()}, keys
    )
    rows = rows.dropna().reset_index()
    return rows.assign(period=np.where(rows["ds"] < since, "baseline", "after"))


def write_savings(savings: Savings, folder: Path) -> None:
    """Write the tables as Parquet and the words as JSON, from which a later stage draws a page."""
    for name in _TABLES:
        write_parquet(getattr(savings, name), folder / f"{name}.parquet")
    words = {"notes": savings.notes, "verdict": savings.verdict, "unit": savings.unit}
    write_json(words, folder / _WORDS_FILE, _FORMAT)


def read_savings(folder: Path) -> Savings:
    """Read the result that `write_savings` left in `folder`."""
    table, daily = (read_parquet(folder / f"{name}.parquet") for name in _TABLES)
    return Savings(table, daily, **read_json(folder / _WORDS_FILE, _FORMAT))
