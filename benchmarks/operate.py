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
from benchmarks.measure import save_table
from previsio.api.run import run_check
from previsio.runtime.progress import show_progress

WEEK = pd.Timedelta(weeks=1)
WEEKS = 26
#: The factor that each fault multiplies the values by. None repeats the first value.
FAULTS = {"dead": 0, "stuck": None, "up by half": 1.5, "down by 30%": 0.7}
#: Alerts that say a series' level has moved.
LEVEL_ALERTS = {"left_forecast", "unit_change", "zero"}


def read_barcelona() -> pd.DataFrame:
    rows = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    return rows.astype({"unique_id": str})


def forecast_weekly(table: pd.DataFrame, mondays: pd.DatetimeIndex, folder: Path):
    """Yield each Monday, the forecast from the rows before it, and the seconds that this took.

    The first run fits the model, and later ones load it. The model and journal are in `folder`.
    """
    for number, monday in enumerate(show_progress(mondays, "weeks")):
        storage = {"save": folder / "model", "journal": folder / "journal"}
        if number > 0:
            storage["load"] = folder / "model"
        start = time.perf_counter()
        result = previsio.forecast(table[table["ds"] < monday], "7d", holidays="ES-CT", **storage)
        yield monday, result, time.perf_counter() - start


def plant_faults(
    rows: pd.DataFrame, random: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a copy of `rows` with each of `FAULTS` in its last week, and each fault's series.

    A fault lasts three to seven days.
    """
    rows = rows.copy()
    end = rows["ds"].max().normalize() + pd.Timedelta(days=1)
    names = random.choice(rows["unique_id"].unique(), len(FAULTS), replace=False)
    for name, factor in zip(names, FAULTS.values(), strict=True):
        days = int(random.integers(3, 8))
        first = end - pd.Timedelta(days=int(random.integers(days, 8)))
        during = rows["ds"].between(first, first + pd.Timedelta(days=days), "left")
        values = rows.loc[during & (rows["unique_id"] == name), "y"]
        rows.loc[values.index, "y"] = values.iloc[0] if factor is None else factor * values
    return rows, dict(zip(FAULTS, names, strict=True))


def replay_2023(table: pd.DataFrame, folder: Path) -> dict[str, float]:
    """Run 26 weeks through a journal, and return its accuracy, the faults found and the times."""
    random = np.random.default_rng(0)
    issued, seconds, faults_named, alert_counts = [], [], [], []
    mondays = pd.date_range("2023-01-02", periods=WEEKS + 1, freq=WEEK)
    for monday, result, run_seconds in forecast_weekly(table, mondays, folder):
        issued.append(result.forecast)
        seconds.append(run_seconds)
        alert_counts.append(sum(alert["kind"] != "stale" for alert in result.alerts))
        if monday < mondays[-1]:
            rows, faults = plant_faults(table[table["ds"] < monday + WEEK], random)
            copy = shutil.copytree(folder / "journal", folder / "copy")
            alerted = {alert.unique_id for alert in run_check(rows, copy, {}, None).alerts}
            faults_named.append({kind: name in alerted for kind, name in faults.items()})
            shutil.rmtree(copy)
    scored = [rows.merge(table) for rows in issued[:-1]]
    wapes = [100 * (week["forecast"] - week["y"]).abs().sum() / week["y"].sum() for week in scored]
    shares = 100 * pd.DataFrame(faults_named).mean()
    return {
        "2023: the journal's mean WAPE": result.journal_scores["wape"].mean(),
        "2023: its largest difference from the issued files' WAPE": np.abs(
            result.journal_scores["wape"] - wapes
        ).max(),
        "2023: alerts in a median week, with no fault planted": np.median(alert_counts[1:]),
        **{f"planted faults named (%): {kind}": share for kind, share in shares.items()},
        "planted faults named (%): all": shares.mean(),
        "seconds of the fit": seconds[0],
        "seconds of a median weekly run": np.median(seconds[1:]),
        "seconds of the last weekly run": seconds[-1],
    }


def replay_2024(table: pd.DataFrame, folder: Path) -> dict[str, float]:
    """Run 2024 through a journal, and return how many of its real gaps and shifts had alerts."""
    mondays = pd.date_range("2024-01-01", table["ds"].max() + WEEK, freq=WEEK)
    alerts = pd.DataFrame(
        [
            {"run": run, **alert}
            for run, result, _ in forecast_weekly(table, mondays, folder)
            for alert in result.alerts
        ]
    )
    events = pd.read_csv(
        "metrics/barcelona/quality_events.csv", dtype={"unique_id": str}, parse_dates=["start"]
    )
    shifts = events[(events["issue"] == "level_shift") & (events["start"] >= mondays[0])]
    is_named, is_covered = [], []
    for name, start in shifts[["unique_id", "start"]].to_numpy():
        next_two_runs = alerts[alerts["run"].between(start, start + 2 * WEEK, "right")]
        is_named.append(
            ((next_two_runs["unique_id"] == name) & next_two_runs["kind"].isin(LEVEL_ALERTS)).any()
        )
        together = next_two_runs["unique_id"].isna() & next_two_runs["kind"].isin(
            [*LEVEL_ALERTS, "moved_together"]
        )
        is_covered.append(is_named[-1] or together.any())
    gaps = alerts[(alerts["kind"] == "stopped") & alerts["unique_id"].isna()]
    return {
        "2024: runs that name February's missing data": gaps["time"]
        .str.startswith("2024-02")
        .sum(),
        "2024: level shifts": len(shifts),
        "2024: those named within two runs (%)": 100 * np.mean(is_named),
        "2024: those named, or within an alert about most series (%)": 100 * np.mean(is_covered),
    }


def measure_false_alerts(series: int, tables: int, weeks: int, folder: Path) -> float:
    """Return the percentage of weekly runs with any alert, on generated data with no fault.

    Each of `tables` tables has `series` daily series, and is run for `weeks` weeks. A series has a
    weekly and a yearly pattern, autocorrelated noise and log-normal noise.
    """
    days = pd.date_range(end="2024-06-02", periods=420 + 7 * weeks, name="ds")
    alerted = []
    for seed in range(tables):
        random = np.random.default_rng(seed)
        shape = (len(days), series)
        slow_noise = pd.DataFrame(random.normal(0, 0.05, shape)).ewm(alpha=0.2).mean().to_numpy()
        year = np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)[:, None]
        logs = random.normal(5, 1, series) + random.normal(0, 0.1, (7, series))[days.day_of_week]
        logs += random.uniform(0, 0.2, series) * year + slow_noise
        logs += random.uniform(0.02, 0.1, series) * random.standard_normal(shape)
        wide = pd.DataFrame(np.exp(logs), days).add_prefix("generated ").reset_index()
        table = wide.melt("ds", var_name="unique_id", value_name="y")
        mondays = pd.date_range(end="2024-06-03", periods=weeks + 1, freq=WEEK)
        runs = [
            result for _, result, _ in forecast_weekly(table, mondays, folder / f"{series}_{seed}")
        ]
        alerted += [any(alert["kind"] != "stale" for alert in run.alerts) for run in runs[1:]]
    return 100 * float(np.mean(alerted))


def main() -> None:
    table = read_barcelona()
    with TemporaryDirectory() as name:
        folder = Path(name)
        figures = replay_2023(table, folder / "2023") | replay_2024(table, folder / "2024")
        for series, tables in ((4, 3), (1000, 1)):
            label = f"generated healthy runs with an alert (%): {series:,} series"
            figures[label] = measure_false_alerts(series, tables, 20, folder)
    save_table([{"figure": figure, "value": value} for figure, value in figures.items()], "operate")


if __name__ == "__main__":
    main()
