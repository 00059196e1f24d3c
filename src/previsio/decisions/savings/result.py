"""The result of `previsio.savings`: its tables, its verdict and its files."""

from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Calendar, Conditions
from previsio.decisions.baseline.columns import find_weather_by_name
from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS
from previsio.decisions.savings import verdict
from previsio.decisions.savings.comparison import Comparison, add_comparisons, compare_meter
from previsio.decisions.savings.estimate import estimate_meters
from previsio.decisions.savings.events import Event, list_events
from previsio.decisions.savings.labels import read_labelled_use
from previsio.decisions.savings.reading import Meter, prepare_meters
from previsio.decisions.savings.settings import DEFAULT_LEVEL, SavingsSettings
from previsio.predictor.covariates import list_public_holidays
from previsio.predictor.display import DisplayedResult
from previsio.reading.options import Options
from previsio.reading.table import Table, open_sheet, read_history
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_json, read_parquet, write_json, write_parquet
from previsio.series.totals import TOTAL

#: The verdict tells of at most so many rows, and so many events, to fit a screen.
_MOST_TOLD = 8
#: The energy signature has so many bands of temperature.
_SIGNATURE_BANDS = 12
#: A normal year whose mean is so many of the baseline's deviations away is in another unit.
_MOST_NORMAL_DEVIATIONS = 1.5
_TABLES = ("table", "daily", "findings", "fit", "events", "signature")
_WORDS_FILE = "words.json"
#: Format 1 has only the first two tables, and no level.
_FORMAT = 2


@dataclass(frozen=True, repr=False, eq=False)
class Savings(DisplayedResult):
    """The result of `previsio.savings`. docs/savings.md lists the columns of its tables."""

    #: A row for each treated series, and for the total of each fuel and unit.
    table: pd.DataFrame
    #: The actual and expected use, the temperature and the saving so far, for each day that counts.
    daily: pd.DataFrame
    #: What was found and assumed in the data.
    notes: list[str]
    #: What the table means, and what to beware of.
    verdict: list[str]
    #: That of all series, or "" if it is unknown or they differ.
    unit: str
    #: The level of the verdict's intervals and of the fit's uncertainty, in percent.
    level: float = DEFAULT_LEVEL
    #: For each row of the table, the sentences on its `amount`, its `cause` and its `fit`.
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Each baseline's statistics beside their usual limits.
    fit: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The steps, trends, episodes, closures and outages, with their dates.
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The mean day's use in each band of temperature, before the works and after.
    signature: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        """Return the title, the sentences and the short table that are shown when it is printed."""
        shown = rf"^(unique_id|saved|saved_pct(_.._{self.level:g})?|fit_uncertainty_pct|money)$"
        return "Savings", self.verdict, self.table.filter(regex=shown)


def compute_savings(
    data: Table, options: Options, settings: SavingsSettings, unit: str | None
) -> Savings:
    """Estimate the savings in a table, and put them in words with their cautions.

    `options` says how to read `data`, and `settings` has the dates, the controls and the price.
    `unit` is shown after amounts. If it is None, it is taken from the table.
    """
    labelled = read_labelled_use(data, options, settings, unit)
    meters, notes = prepare_meters(labelled, options, settings)
    normal = _read_normal_weather(settings, options, meters)
    level = max(settings.level)
    comparisons = []
    for estimate in estimate_meters(meters, labelled.fuels):
        name = estimate.meter.name
        labels = labelled.fuels[name], labelled.units[name]
        comparisons.append(compare_meter(estimate, *labels, level, normal))
    if not comparisons:
        raise PrevisioError(
            f"{labelled.history.name}: the controls have no values on the days to compare. Give "
            "them a baseline and later days, or leave out --control."
        )
    treated = [meter.name for meter in meters if not meter.is_control]
    totals = _add_totals(comparisons, treated) if len(treated) > 1 else []
    comparisons += totals
    if len({(part.fuel, part.unit) for part in comparisons}) > 1:
        notes.append("Only series of the same fuel and unit are added up.")

    days = meters[0].conditions.calendar.days
    events = {part.name: list(list_events(part)) for part in comparisons}
    rows = [_build_row(part, events, days, settings) for part in comparisons]
    names = pd.Index([*treated, *(total.name for total in totals)], name="unique_id")
    table = pd.DataFrame(rows).set_index("unique_id").reindex(names).reset_index()
    blanks = {"days": 0, "baseline_days": 0, "conclusion": "no data", "fuel": "", "unit": ""}
    table = table.fillna(blanks).astype({"days": int, "baseline_days": int})
    findings = pd.DataFrame([_word_findings(row, level) for row in table.to_dict("records")])
    all_events = [event for listed in events.values() for event in listed]

    is_controlled = any(part.estimate.control_weight > 0 for part in comparisons if part.estimate)
    unshared = " that the controls did not share" if is_controlled else ""
    lines = [
        *_tell_findings(findings, len(totals)),
        *_tell_events(all_events),
        *verdict.list_cautions(comparisons, table),
        *verdict.describe_controls(comparisons),
        *(verdict.explain_missing_normal_year(table) if normal else ()),
        "This is an estimate, not a certified saving. Any other change since "
        f"{settings.describe_since()}{unshared} counts as part of it.",
    ]
    daily = pd.concat([_tabulate_days(part, days) for part in comparisons], ignore_index=True)
    units = {part.unit for part in comparisons}
    return Savings(
        table,
        daily,
        notes,
        lines,
        units.pop() if len(units) == 1 else "",
        level,
        findings,
        pd.DataFrame([check for row in rows for check in verdict.check_fit(row)]),
        pd.DataFrame(map(astuple, all_events), columns=[column.name for column in fields(Event)]),
        _tabulate_signature(daily),
    )


def _read_normal_weather(
    settings: SavingsSettings, options: Options, meters: list[Meter]
) -> Conditions | None:
    """Read the file of a normal year's temperatures as daily means; None if no file is named.

    `settings.normal_weather` is its path, and `options` gives the order of dates and the holidays
    for its calendar. It is refused if the `meters` have no temperatures or have degree days, if it
    covers under a year, or if its mean is so far from theirs that it must be in another unit.
    """
    if not settings.normal_weather:
        return None
    meter_weather = meters[0].conditions
    if meter_weather.temperature is None or not (
        meter_weather.heating_degrees is meter_weather.cooling_degrees is None
    ):
        raise PrevisioError(
            "A normal year's weather needs data with temperatures, not degree days."
        )
    reading = Options(date_order=options.date_order)
    sheet = open_sheet(settings.normal_weather, "the normal weather", reading.spelling)
    column = sheet.find(settings.temperature) if settings.temperature else None
    column = column or find_weather_by_name(list(sheet.rows.columns)).temperature
    history = read_history(sheet, Options(date_order=options.date_order, target=column))
    rows = history.rows.dropna(subset="y")
    calendar = Calendar(pd.DatetimeIndex(rows["ds"]))
    by_date = rows["y"].groupby(calendar.dates).mean()
    is_ambiguous = not column and (rows["unique_id"].nunique() > 1 or bool(history.covariates))
    if is_ambiguous or len(by_date) < WHOLE_YEAR_DAYS:
        raise PrevisioError(
            f"{history.name} must have one column of temperatures, such as 'temp', for a "
            "whole year."
        )
    seen = np.array([meter.conditions.temperature for meter in meters], float)
    if abs(by_date.mean() - np.nanmean(seen)) > _MOST_NORMAL_DEVIATIONS * np.nanstd(seen):
        raise PrevisioError(
            f"{history.name} has a mean temperature of {by_date.mean():.0f}, and the data one of "
            f"{np.nanmean(seen):.0f}. Give both in the same unit."
        )
    days = pd.date_range(rows["ds"].min().date(), rows["ds"].max().date())
    by_day = rows["y"].groupby(rows["ds"].dt.tz_localize(None).dt.normalize()).mean().reindex(days)
    holidays = (
        list_public_holidays(options.holidays, range(days[0].year, days[-1].year + 1))
        if options.holidays
        else {}
    )
    return Conditions(Calendar(days, list(holidays)), by_day.to_numpy())


def _add_totals(comparisons: list[Comparison], taken_names: list[str]) -> list[Comparison]:
    """Return the sum of the meters `comparisons` for each fuel and unit.

    If there are several such groups, one with a single meter gets no total. A total whose name is
    among the series' `taken_names` gets "(sum)" after it.
    """
    kinds: dict[tuple[str, str], list[Comparison]] = {}
    for comparison in comparisons:
        kinds.setdefault((comparison.fuel, comparison.unit), []).append(comparison)
    totals = []
    for kind, parts in kinds.items():
        name = TOTAL if len(kinds) == 1 else " ".join(filter(None, [TOTAL, *kind]))
        if len(kinds) == 1 or len(parts) > 1:
            totals.append(add_comparisons(f"{name} (sum)" if name in taken_names else name, parts))
    return totals


def _build_row(
    comparison: Comparison,
    events: dict[str, list[Event]],
    days: pd.DatetimeIndex,
    settings: SavingsSettings,
) -> dict[str, Any]:
    """Return the savings table's row, by column name, for one meter or total of meters.

    It has the saving with its bounds at the levels of `settings`, the fit's statistics, the balance
    points, and a `conclusion` such as "saving" or "unclear". `events` has every meter's non-routine
    events by its name, as they may explain the change. `days` are the dates of the daily arrays.
    """
    level = max(settings.level)
    row: dict[str, Any] = {"unique_id": comparison.name}
    row |= comparison.tabulate(sorted({*settings.level, DEFAULT_LEVEL}), level)
    response = comparison.estimate.baseline.response if comparison.estimate else None
    for name in ("heating", "cooling"):
        slope = getattr(response, name, None)
        row[f"{name}_balance_point"] = slope.balance_point if slope else np.nan
    explained = sum(
        verdict.explain_by_events(meter, events[meter.name], np.sign(row["saved"]))
        for meter in comparison.parts or [comparison]
    )
    has_upheaval = any(event.kind == "upheaval" for event in events[comparison.name])
    row["conclusion"] = verdict.conclude(row, explained, has_upheaval, level)
    first_day = f"{days[comparison.is_compared][0]:%Y-%m-%d}"
    return row | {"since": first_day, "fuel": comparison.fuel, "unit": comparison.unit}


def _word_findings(row: verdict.Row, level: float) -> dict[str, str]:
    """Word a row of the savings table: the `amount` saved, its `cause`, and the baseline's `fit`.

    `level` is that of the intervals, in percent. The result also has the row's `unique_id`.
    """
    if not row["days"]:
        amount, cause, fit = verdict.TOO_LITTLE_DATA, "", ""
    else:
        amount = verdict.describe_amount(row, level)
        cause = verdict.describe_cause(row, level)
        fit = verdict.describe_fit(row)
    return {"unique_id": row["unique_id"], "amount": amount, "cause": cause, "fit": fit}


def _tell_findings(findings: pd.DataFrame, total_count: int) -> list[str]:
    """Return lines to print on how much the first few series saved, and whether by the works.

    `findings` has a row of sentences for each series: `unique_id, amount, cause, fit`. Its last
    `total_count` rows are totals, which are told first. Only a lone series gets its `fit`.
    """
    rows = findings.to_dict("records")
    rows = rows[len(rows) - total_count :] + rows[: len(rows) - total_count]
    told = ["amount", "cause", "fit"] if len(rows) == 1 else ["amount", "cause"]
    lines = [
        f"{row['unique_id']}: {row[part]}"
        for row in rows[:_MOST_TOLD]
        for part in told
        if row[part]
    ]
    if len(rows) > _MOST_TOLD:
        lines.append(f"--out gives all {len(rows):,} rows.")
    return lines


def _tell_events(events: list[Event]) -> list[str]:
    """Return lines to print on the first few non-routine `events`, such as a step or an outage.

    An event is a change in a meter's use other than the energy-saving works. Those after the works
    come first, as warnings, since they may distort the saving.
    """
    events = sorted(events, key=lambda event: event.period != "after")
    lines = [
        f"{'WARNING: ' * (event.period == 'after')}{event.unique_id}: {event.message}"
        for event in events[:_MOST_TOLD]
    ]
    if len(events) > _MOST_TOLD:
        lines.append(f"The result's events, which the JSON has too, list all {len(events):,}.")
    return lines


def _tabulate_days(comparison: Comparison, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Return one meter's or total's actual use `y` and `expected` use, in a row for each day.

    `period` is "baseline", "works" or "after". The cumulative columns add up the expected less the
    actual since the works, in the data's unit and in money. Days that do not count are dropped.
    """
    is_compared = comparison.is_compared
    saved = np.where(is_compared, comparison.expected - comparison.actual, np.nan)
    rows = pd.DataFrame(
        {
            "unique_id": comparison.name,
            "ds": days,
            "y": comparison.actual,
            "expected": comparison.expected,
            "period": np.select(
                [is_compared, comparison.is_before], ["after", "baseline"], "works"
            ),
            "temperature": comparison.temperature,
            "cumulative_saved": pd.Series(saved).cumsum(),
        }
    )
    if comparison.costs is not None:
        money = pd.Series(comparison.costs[0] - comparison.costs[1])
        rows["cumulative_money"] = money.where(is_compared).cumsum()
    return rows.dropna(subset="y")


def _tabulate_signature(daily: pd.DataFrame) -> pd.DataFrame:
    """Return each series' energy signature: its mean daily use in 12 equal bands of temperature.

    `daily` has `unique_id, period, temperature, y, expected` for each day. The result has their
    means and the count of `days`, in a row for each series, period (before or after the works) and
    band.
    """
    days = daily[daily["period"] != "works"].dropna(subset="temperature")
    by_series = days.groupby("unique_id")["temperature"]
    lowest, highest = by_series.transform("min"), by_series.transform("max")
    bands = _SIGNATURE_BANDS * (days["temperature"] - lowest) / (highest - lowest)
    bands = (bands.fillna(0) // 1).clip(upper=_SIGNATURE_BANDS - 1).rename("band")
    groups = days.groupby([days["unique_id"], days["period"], bands])
    means = groups[["temperature", "y", "expected"]].mean().assign(days=groups.size())
    return means.reset_index().drop(columns="band")


def write_savings(savings: Savings, folder: Path) -> None:
    """Write the tables as Parquet and the words as JSON, from which a later stage draws a page."""
    for name in _TABLES:
        write_parquet(getattr(savings, name), folder / f"{name}.parquet")
    words = {name: getattr(savings, name) for name in ("notes", "verdict", "unit", "level")}
    write_json(words, folder / _WORDS_FILE, _FORMAT)


def read_savings(folder: Path) -> Savings:
    """Read the result that `write_savings` left in `folder`.

    A folder of the older format 1 has no `level`, and only the tables `table` and `daily`. The
    other tables are then empty.
    """
    words = read_json(folder / _WORDS_FILE, _FORMAT, oldest=1)
    names = _TABLES if "level" in words else _TABLES[:2]
    stored: dict[str, Any] = {name: read_parquet(folder / f"{name}.parquet") for name in names}
    return Savings(**stored, **words)
