"""Weeks of Barcelona's data, replayed through a journal as an analyst's Monday runs would be.

It also plants faults in copies of that data, and counts the alerts on GENERATED healthy data.
"""

import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import previsio
from benchmarks.measure import show
from previsio.api.run import run_check
from previsio.runtime.progress import progress

WEEK, WEEKS = pd.Timedelta(weeks=1), 26
FAULTS = {"dead": 0, "stuck": None, "up by half": 1.5, "down by 30%": 0.7}
#: Alerts that say a series' level has moved.
MOVES = {"left_forecast", "unit_change", "zero"}


def barcelona() -> pd.DataFrame:
    rows = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    return rows.astype({"unique_id": str})


def weekly(table: pd.DataFrame, mondays: pd.DatetimeIndex, folder: Path):
    """It fits before the first Monday, and loads after that. It gives each result and its time."""
    for number, monday in enumerate(progress(mondays, "weeks")):
        model, start = folder / "model", time.perf_counter()
        kept = {"save": model, "journal": folder / "journal"} | ({"load": model} if number else {})
        result = previsio.forecast(table[table["ds"] < monday], "7d", holidays="ES-CT", **kept)
        yield monday, result, time.perf_counter() - start


def planted(rows: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, str]]:
    """One fault of each kind in the last week, for three to seven days. It gives their series."""
    rows, end = rows.copy(), rows["ds"].max().normalize() + pd.Timedelta(days=1)
    names = random.choice(rows["unique_id"].unique(), len(FAULTS), replace=False)
    for name, factor in zip(names, FAULTS.values(), strict=True):
        days = int(random.integers(3, 8))
        first = end - pd.Timedelta(days=int(random.integers(days, 8)))
        during = rows["ds"].between(first, first + pd.Timedelta(days=days), "left")
        values = rows.loc[during & (rows["unique_id"] == name), "y"]
        rows.loc[values.index, "y"] = values.iloc[0] if factor is None else factor * values
    return rows, dict(zip(FAULTS, names, strict=True))


def replay_2023(table: pd.DataFrame, folder: Path) -> dict[str, float]:
    random, issued, seconds, named, alerts = np.random.default_rng(0), [], [], [], []
    mondays = pd.date_range("2023-01-02", periods=WEEKS + 1, freq=WEEK)
    for monday, result, took in weekly(table, mondays, folder):
        issued.append(result.forecast)
        seconds.append(took)
        alerts.append(sum(alert["kind"] != "stale" for alert in result.alerts))
        if monday < mondays[-1]:
            rows, faults = planted(table[table["ds"] < monday + WEEK], random)
            copy = shutil.copytree(folder / "journal", folder / "copy")
            found = {alert.unique_id for alert in run_check(rows, copy, {}, None).alerts}
            named.append({kind: name in found for kind, name in faults.items()})
            shutil.rmtree(copy)
    scored = [rows.merge(table) for rows in issued[:-1]]
    wapes = [100 * (own["forecast"] - own["y"]).abs().sum() / own["y"].sum() for own in scored]
    shares = 100 * pd.DataFrame(named).mean()
    return {
        "2023: the journal's mean WAPE": result.journal_scores["wape"].mean(),
        "2023: its largest difference from the issued files' WAPE": np.abs(
            result.journal_scores["wape"] - wapes
        ).max(),
        "2023: alerts in a median week, with no fault planted": np.median(alerts[1:]),
        **{f"planted faults named (%): {kind}": share for kind, share in shares.items()},
        "planted faults named (%): all": shares.mean(),
        "seconds of the fit": seconds[0],
        "seconds of a median weekly run": np.median(seconds[1:]),
        "seconds of the last weekly run": seconds[-1],
    }


def replay_2024(table: pd.DataFrame, folder: Path) -> dict[str, float]:
    mondays = pd.date_range("2024-01-01", table["ds"].max() + WEEK, freq=WEEK)
    alerts = pd.DataFrame(
        [
            {"run": run, **own}
            for run, result, _ in weekly(table, mondays, folder)
            for own in result.alerts
        ]
    )
    events = pd.read_csv(
        "metrics/barcelona/quality_events.csv", dtype={"unique_id": str}, parse_dates=["start"]
    )
    shifts = events[(events["issue"] == "level_shift") & (events["start"] >= mondays[0])]
    by_name, at_all = [], []
    for name, start in shifts[["unique_id", "start"]].to_numpy():
        soon = alerts[alerts["run"].between(start, start + 2 * WEEK, "right")]
        by_name.append(((soon["unique_id"] == name) & soon["kind"].isin(MOVES)).any())
        together = soon["unique_id"].isna() & soon["kind"].isin([*MOVES, "moved_together"])
        at_all.append(by_name[-1] or together.any())
    gaps = alerts[(alerts["kind"] == "stopped") & alerts["unique_id"].isna()]
    return {
        "2024: runs that name February's missing data": gaps["time"]
        .str.startswith("2024-02")
        .sum(),
        "2024: level shifts": len(shifts),
        "2024: those named within two runs (%)": 100 * np.mean(by_name),
        "2024: those named, or within an alert about most series (%)": 100 * np.mean(at_all),
    }


def healthy_runs(series: int, tables: int, weeks: int, folder: Path) -> float:
    """The percentage with any alert. Each series has a week, a year, spells and skewed noise."""
    days, alerted = pd.date_range(end="2024-06-02", periods=420 + 7 * weeks, name="ds"), []
    for seed in range(tables):
        random, shape = np.random.default_rng(seed), (len(days), series)
        spells = pd.DataFrame(random.normal(0, 0.05, shape)).ewm(alpha=0.2).mean().to_numpy()
        year = np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)[:, None]
        logs = random.normal(5, 1, series) + random.normal(0, 0.1, (7, series))[days.day_of_week]
        logs += random.uniform(0, 0.2, series) * year + spells
        logs += random.uniform(0.02, 0.1, series) * random.standard_normal(shape)
        wide = pd.DataFrame(np.exp(logs), days).add_prefix("generated ").reset_index()
        table = wide.melt("ds", var_name="unique_id", value_name="y")
        mondays = pd.date_range(end="2024-06-03", periods=weeks + 1, freq=WEEK)
        runs = [result for _, result, _ in weekly(table, mondays, folder / f"{series}_{seed}")]
        alerted += [any(own["kind"] != "stale" for own in run.alerts) for run in runs[1:]]
    return 100 * float(np.mean(alerted))


def main() -> None:
    table = barcelona()
    with TemporaryDirectory() as name:
        folder = Path(name)
        found = replay_2023(table, folder / "2023") | replay_2024(table, folder / "2024")
        for series, tables in ((4, 3), (1000, 1)):
            label = f"generated healthy runs with an alert (%): {series:,} series"
            found[label] = healthy_runs(series, tables, 20, folder)
    show([{"figure": figure, "value": value} for figure, value in found.items()], "operate")


if __name__ == "__main__":
    main()
