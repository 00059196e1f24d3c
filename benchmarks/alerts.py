"""An analyst's Mondays on real buildings: the alerts of a winter, and the planted waste they name.

With `--earlier` it runs the winter before, which is the one to develop on, and writes nothing.
`--model NAME` takes another model than `auto`, and `--list` prints every alert.
"""

import shutil
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import previsio
from benchmarks import estate
from benchmarks.measure import PREVISIO, measure_command, save_table
from previsio.api.run import run_check
from previsio.decisions.alerts.alert import Alert
from previsio.runtime.progress import show_progress

WEEK = pd.Timedelta(weeks=1)
WEEK_COUNT = 10
#: The weeks from mid-December, by their number, in which nothing is planted.
CLOSED_WEEKS = (5, 6, 7)
#: So many first weeks are ordinary. The others begin on about 22 December.
ORDINARY_WEEKS = 6
#: A weekend can be left running if it has under this share of the weekdays' use.
QUIET_SHARE = 0.75
RISE = 1.25


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", action="store_true")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    estate.fetch_estate()
    first_monday = pd.Timestamp("2013-11-11" if options.earlier else "2014-11-10")
    with TemporaryDirectory() as name:
        folder = Path(name)
        figures = score_winter(first_monday, options.model, folder / "winter", options.list)
        if not options.earlier:
            figures |= find_known_faults(folder) | time_large_check(folder / "large")
    rows = [{"figure": figure, "value": value} for figure, value in figures.items()]
    if options.earlier or options.model != "auto":
        print(pd.DataFrame(rows).round(2).to_string(index=False))
    else:
        save_table(rows, "alerts")


def melt_use(use: pd.DataFrame) -> pd.DataFrame:
    """Turn days x buildings into `ds, unique_id, kwh, temperature`."""
    rows = use.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="kwh")
    return rows.assign(temperature=rows["ds"].map(estate.read_daily_temperature()))


def replay_mondays(
    use: pd.DataFrame, first_monday: pd.Timestamp, weeks: int, model: str, folder: Path
) -> Iterator[pd.DataFrame]:
    """Forecast each week into `folder`'s journal, from one fit. Yield the rows up to its end."""
    table = melt_use(use)
    storage = {"save": folder / "model", "model": model, "target": "kwh", "holidays": "GB"}
    for monday in show_progress(pd.date_range(first_monday, periods=weeks, freq=WEEK), "weeks"):
        rows = table[table["ds"] < monday + WEEK]
        known = rows.assign(kwh=rows["kwh"].where(rows["ds"] < monday))
        previsio.forecast(known, "7d", journal=folder / "journal", **storage)
        storage = {"load": folder / "model"}
        yield rows


def check_copy(rows: pd.DataFrame, folder: Path) -> list[Alert]:
    """Return the alerts of a check on a copy of the journal, but for the data's age."""
    copy = shutil.copytree(folder / "journal", folder / "copy")
    alerts = run_check(rows, copy, {}, None).review.alerts
    shutil.rmtree(copy)
    return alerts


def plant_waste(
    rows: pd.DataFrame, random: np.random.Generator
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Plant waste in the last week. Return the rows, and the two buildings with each kind.

    Two get their weekdays' mean on Saturday and Sunday, and two others a quarter more on each day.
    """
    use = rows.pivot(index="ds", columns="unique_id", values="kwh")
    week = use.iloc[-7:].dropna(axis="columns")
    weekday_means = week.iloc[:5].mean()
    is_quiet = week.iloc[5:].mean() < QUIET_SHARE * weekday_means
    left_running = random.choice(week.columns[is_quiet], 2, replace=False).tolist()
    raised = random.choice(week.columns.drop(left_running), 2, replace=False).tolist()
    use.loc[week.index[5:], left_running] = weekday_means[left_running].to_numpy()
    use.loc[week.index, raised] *= RISE
    planted = use.stack().rename("kwh")
    return rows.drop(columns="kwh").join(planted, on=["ds", "unique_id"]), left_running, raised


def score_winter(
    first_monday: pd.Timestamp, model: str, folder: Path, lists_alerts: bool, draws: int = 3
) -> dict[str, float]:
    """Count the alerts of ten weeks as they were, and check `draws` planted copies of seven."""
    random = np.random.default_rng(0)
    counts, weekends, weeks, named_runs = [], [], [], []
    use = estate.read_daily_electricity()
    for number, rows in enumerate(replay_mondays(use, first_monday, WEEK_COUNT, model, folder)):
        alerts = check_copy(rows, folder)
        counts.append(len(alerts))
        if any(alert.unique_id == "b52" and alert.excess > 0 for alert in alerts):
            named_runs.append(number + 1)
        if lists_alerts:
            print(*(f"{rows['ds'].max():%F} {alert.message}\n" for alert in alerts), end="")
        for _ in range(0 if number in CLOSED_WEEKS else draws):
            planted, left_running, raised = plant_waste(rows, random)
            named = {alert.unique_id for alert in check_copy(planted, folder) if alert.excess > 0}
            weekends += [name in named for name in left_running]
            weeks += [name in named for name in raised]
    return {
        "cases planted of each kind": len(weeks),
        "a weekend left running is named (%)": 100 * np.mean(weekends),
        "a week with 25% more is named (%)": 100 * np.mean(weeks),
        "alerts in an ordinary week of 28 buildings": np.mean(counts[:ORDINARY_WEEKS]),
        "alerts in the four weeks from 22 December": sum(counts[ORDINARY_WEEKS:]),
        "the first run that names b52, a month into its rise (0: none)": min(named_runs, default=0),
    }


def find_known_faults(folder: Path) -> dict[str, float]:
    """Return the first of two runs that names each real fault, from the week in which it began."""
    faults = {
        "b52's rise, from the week that it began": (
            estate.read_daily_electricity(),
            "2014-10-06",
            lambda alert: alert.unique_id == "b52" and alert.excess > 0,
        ),
        "b102's stopped gas": (
            estate.read_daily_gas(),
            "2014-12-15",
            lambda alert: alert.unique_id == "b102" and alert.kind == "zero",
        ),
    }
    figures = {}
    for label, (use, monday, is_the_fault) in faults.items():
        own_folder = folder / monday
        weeks = replay_mondays(use, pd.Timestamp(monday), 2, "seasonal_profile", own_folder)
        is_named = [any(map(is_the_fault, check_copy(rows, own_folder))) for rows in weeks]
        first_run = is_named.index(True) + 1 if any(is_named) else 0
        figures[f"the first run that names {label} (0: none)"] = float(first_run)
    return figures


def time_large_check(folder: Path, meters: int = 1000) -> dict[str, float]:
    """Time `previsio check` on three years of meters in a CSV file: copies of real ones."""
    real = estate.read_daily_electricity()[:"2014-11-16"]
    random = np.random.default_rng(0)
    copies = real.to_numpy()[:, np.arange(meters) % real.shape[1]]
    copies = copies * random.normal(1, 0.02, copies.shape)
    use = pd.DataFrame(copies.round(1), real.index).add_prefix("copy ")
    rows = melt_use(use).round({"temperature": 1})
    # Only the check is timed, so a short history will do for the forecast.
    recent = rows[rows["ds"].between("2014-10-01", "2014-11-09")]
    previsio.forecast(
        recent,
        "7d",
        model="seasonal_naive",
        target="kwh",
        holidays="GB",
        journal=folder / "journal",
    )
    rows.to_csv(folder / "meters.csv", index=False)
    cost = measure_command(
        PREVISIO, "check", folder / "meters.csv", "--journal", folder / "journal"
    )
    return {"seconds of a check on 1,000 daily meters": cost.seconds}


if __name__ == "__main__":
    main()
