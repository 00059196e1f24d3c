"""Savings at placebo dates, when no works are known: previsio, degree days and OpenDSM.

The parts are `estate`, `load`, `codes`, `opendsm`, `speed`, and on request `opendsm_default`. Each
replaces its own rows.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.stats import t as student

from benchmarks import estate
from benchmarks.measure import PREVISIO, measure_command, save_table
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import read_gefcom, sum_by_day
from previsio.decisions.baseline import Calendar, Conditions, fit_baseline
from previsio.decisions.savings.drift import (
    TAIL_DEGREES,
    TYPICAL_SCALE,
    Drift,
    compute_half_width,
    cover_model_error,
)
from previsio.decisions.savings.estimate import estimate_meters
from previsio.decisions.savings.labels import read_labelled_use
from previsio.decisions.savings.reading import Meter, prepare_meters
from previsio.decisions.savings.settings import SavingsSettings
from previsio.predictor.covariates import list_public_holidays
from previsio.reading.options import Options
from previsio.runtime.progress import show_progress

#: The percentages of the later use that are taken away, for the estimate to find.
PLANTED = (10, 20, 30)
#: A phased saving reaches its size over so many days.
PHASING_DAYS = 120
#: The typical drifts among which the likeliest is chosen.
TYPICAL_SCALES = np.arange(0.02, 0.15, 0.0025)
#: An intercept, two slopes and six weekdays.
DEGREE_DAY_PARAMETERS = 9
#: The method was developed on the estate's placebos before this year.
TEST_YEAR = 2015
OPENDSM_PYTHON = Path(".venv-opendsm/bin/python")
TABLE = Path("metrics/benchmarks/savings.csv")
ONE_YEAR = "previsio"
ALL_YEARS = "previsio, all earlier years"


@dataclass(frozen=True)
class Placebos:
    """Real use, as a long table with `temp`, and the dates at which to estimate a saving."""

    name: str
    rows: pd.DataFrame
    holidays: str
    dates: pd.DatetimeIndex

    def split(self, all_years: bool = False) -> list[Meter]:
        """Return a meter for each series and date, with the year after and the time before."""
        options = Options(holidays=self.holidays)
        meters = []
        for date in show_progress(self.dates, self.name):
            first = date - pd.DateOffset(years=99 if all_years else 1)
            is_kept = self.rows["ds"].between(first, date + pd.DateOffset(years=1), "left")
            settings = SavingsSettings(since=date)
            table = read_labelled_use(self.rows[is_kept], options, settings, None)
            meters += prepare_meters(table, options, settings)[0]
        return [meter for meter in meters if meter.is_after.any()]


def read_estate() -> list[Placebos]:
    """Return the estate's electricity and gas, with each new year after the first as a placebo."""
    estate.fetch_estate()
    temperature = estate.read_daily_temperature().rename("temp")
    fuels = {"electricity": estate.read_daily_electricity(), "gas": estate.read_daily_gas()}
    placebos = []
    for fuel, use in fuels.items():
        rows = use.rename_axis(index="ds", columns="unique_id").stack().rename("y").reset_index()
        dates = pd.date_range(use.index[1], use.index[-1], freq="YS")
        placebos.append(Placebos(fuel, rows.join(temperature, on="ds"), "GB", dates))
    return placebos


def read_load() -> Placebos:
    """Return GEFCom2014's load, with each quarter as a placebo."""
    fetch_tasks()
    hours = read_gefcom("2006")
    dates = pd.date_range("2007", "2014", freq="QS")
    return Placebos("load", _add_temperature(sum_by_day(hours, 24), hours), "US", dates)


def read_codes() -> Placebos:
    """Return Barcelona's postal codes, with each half year as a placebo."""
    use = sum_by_day(pd.read_parquet("data/processed/barcelona/consumption.parquet"), 4)
    weather = pd.read_parquet("data/processed/barcelona/weather.parquet")
    rows = _add_temperature(use, weather.rename(columns={"temperature": "temp"}))
    return Placebos("codes", rows, "ES-CT", pd.date_range("2020", "2023-07", freq="2QS"))


def _add_temperature(days: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    return days.join(weather.groupby(weather["ds"].dt.normalize())["temp"].mean(), on="ds")


def estimate_with_previsio(meter: Meter) -> dict:
    """Return one placebo's saving, its daily error, and the evidence on its drift."""
    start = time.process_time()
    (estimate,) = estimate_meters([meter], {meter.name: ""})
    days = estimate.is_compared
    return _score_baseline(meter.use[days], estimate.expected[days]) | {
        "building": meter.name,
        "year": _find_date(meter).year,
        "drift": estimate.drift,
        "fit_margin": estimate.compute_fit_margin(95) / estimate.expected[days].sum(),
        "has_event": 100 * bool(estimate.events),
        "seconds": time.process_time() - start,
    }


def estimate_with_degree_days(meter: Meter) -> dict:
    """Return the saving by a regression on degree days and weekdays, in CalTRACK's manner.

    The balance points are those of the least squared error with no negative slope. The 95% interval
    is CalTRACK's fractional savings uncertainty, which allows for the residuals' autocorrelation.
    """
    start = time.process_time()
    before, after = meter.is_before, meter.is_after
    temperature = meter.conditions.temperature
    weekdays = np.eye(7)[meter.conditions.calendar.weekdays]
    points = np.quantile(temperature[before], np.linspace(0.1, 0.9, 9))
    heating, cooling = (
        [np.maximum(sign * (temperature - point), 0) for point in points] for sign in (-1, 1)
    )
    pairs = [[low, high] for rank, low in enumerate(heating) for high in cooling[rank:]]
    fits = []
    for slopes in [[], *([degrees] for degrees in heating + cooling), *pairs]:
        terms = np.column_stack([weekdays, *slopes])
        coefficients = np.linalg.lstsq(terms[before], meter.use[before])[0]
        if (coefficients[7:] > 0).all():
            fits.append(terms @ coefficients)
    expected = min(fits, key=lambda fit: ((meter.use - fit)[before] ** 2).sum())

    residuals = pd.Series((meter.use - expected)[before])
    days, months = len(residuals), after.sum() / 30.4
    correlation = residuals.autocorr()
    effective_days = days * (1 - correlation) / (1 + correlation)
    margin = (
        student.ppf(0.975, days - DEGREE_DAY_PARAMETERS)
        * (1.00286 + 0.03535 * months - 0.00024 * months**2)
        * residuals.std(ddof=DEGREE_DAY_PARAMETERS)
        * np.sqrt(after.sum() * days / effective_days * (1 + 2 / effective_days))
    )
    scores = _score_baseline(meter.use[after], expected[after])
    half_width = 100 * margin / expected[after].sum()
    saved = scores["saved_pct"]
    return scores | {
        "half_width": half_width,
        "holds_zero": 100 * (abs(saved) <= half_width),
        **{
            f"finds_{size}": 100 * (size + (1 - size / 100) * saved > half_width)
            for size in PLANTED
        },
        "seconds": time.process_time() - start,
    }


def estimate_with_opendsm(placebos: Placebos, model: str) -> pd.DataFrame:
    """Return the saving by OpenDSM's daily `model` at each placebo."""
    tables = []
    for number, meter in enumerate(placebos.split()):
        temperature = meter.conditions.temperature
        columns = {
            "placebo": number,
            "date": placebos.dates[placebos.dates <= _find_date(meter)][-1],
            "is_electricity": placebos.name != "gas",
            "ds": meter.conditions.calendar.days,
            "observed": meter.use,
            "temperature": temperature if placebos.name == "load" else 32 + 1.8 * temperature,
        }
        tables.append(pd.DataFrame(columns))
    with TemporaryDirectory() as folder:
        given, predicted = Path(folder, "days.parquet"), Path(folder, "expected.parquet")
        pd.concat(tables).to_parquet(given)
        script = "benchmarks/peers/opendsm_daily.py"
        subprocess.run([OPENDSM_PYTHON, script, given, predicted, model], check=True)
        years = pd.read_parquet(predicted).groupby("placebo")
    return pd.DataFrame(
        _score_baseline(year["observed"], year["predicted"]) | {"seconds": year["seconds"].iloc[0]}
        for _, year in years
    )


def _find_date(meter: Meter) -> pd.Timestamp:
    return meter.conditions.calendar.days[meter.is_after][0]


def _score_baseline(y: np.ndarray, expected: np.ndarray) -> dict:
    """Return the saving, as a percentage of `expected`, and the RMSE, as one of the mean of `y`."""
    error = np.sqrt(np.mean((expected - y) ** 2))
    return {
        "saved_pct": 100 - 100 * y.sum() / expected.sum(),
        "daily_error": 100 * error / y.mean(),
    }


def _count_later_days(meter: Meter) -> np.ndarray:
    return np.logical_or.accumulate(meter.is_after).cumsum()


def plant_saving(meter: Meter, percent: float, phasing_days: int = 1) -> Meter:
    """Return the meter with `percent` less use after its date, reached over `phasing_days`."""
    progress = np.minimum(_count_later_days(meter) / phasing_days, 1)
    return replace(meter, use=meter.use * (1 - percent / 100 * progress))


def shorten(meter: Meter, months: int) -> Meter:
    """Return the meter with only the first `months` after its date."""
    is_kept = _count_later_days(meter) <= months * 30.5
    return replace(
        meter, use=np.where(is_kept, meter.use, np.nan), is_after=meter.is_after & is_kept
    )


def fit_typical_scales(placebos: pd.DataFrame) -> tuple[float, dict[str, float]]:
    """Return the typical drift of greatest likelihood, and for each building that without it.

    Placebos with a non-routine event are not untouched, so they are not fitted. They are scored.
    """
    buildings = placebos["building"].unique()
    placebos = placebos[placebos["has_event"] == 0]
    changes = np.log1p(-placebos["saved_pct"].to_numpy() / 100)
    scales = [
        [drift.compute_scale(scale) for scale in TYPICAL_SCALES] for drift in placebos["drift"]
    ]
    likelihoods = pd.DataFrame(
        student.logpdf(changes[:, None], TAIL_DEGREES, scale=scales), columns=TYPICAL_SCALES
    )
    by_building = likelihoods.groupby(placebos["building"].to_numpy()).sum()
    by_building = by_building.reindex(buildings, fill_value=0)
    without = (by_building.sum() - by_building).idxmax(axis="columns")
    return by_building.sum().idxmax(), without.to_dict()


def _bound_savings(
    estimates: pd.DataFrame, typical: dict[str, float]
) -> tuple[pd.Series, pd.Series]:
    """Return the 95% bounds, in percent. A building not in `typical` gets previsio's."""

    def compute_width(drift: Drift, building: str, margin: float, remaining: float) -> float:
        scale = drift.compute_scale(typical.get(building, TYPICAL_SCALE))
        return compute_half_width(cover_model_error(scale, margin, remaining / 100, 95), 95)

    remaining = 100 - estimates["saved_pct"]
    columns = estimates["drift"], estimates["building"], estimates["fit_margin"], remaining
    factors = np.exp(list(map(compute_width, *columns)))
    return 100 - remaining * factors, 100 - remaining / factors


def score_previsio(
    meters: list[Meter], typical: dict[str, float], plants: bool = False
) -> pd.DataFrame:
    """Return a row for each placebo, with its interval and whether planted savings are found."""

    def estimate(variants: Iterator[Meter]) -> pd.DataFrame:
        return pd.DataFrame(map(estimate_with_previsio, show_progress(list(variants), "placebos")))

    placebos = estimate(iter(meters))
    low, high = _bound_savings(placebos, typical)
    placebos["half_width"] = (high - low) / 2
    placebos["holds_zero"] = 100 * ((low <= 0) & (high >= 0))
    plantings = {f"finds_{size}": (size, 1) for size in PLANTED}
    plantings["finds_phased_20"] = (20, PHASING_DAYS)
    for column, planting in plantings.items() if plants else ():
        planted = estimate(plant_saving(meter, *planting) for meter in meters)
        placebos[column] = 100 * (_bound_savings(planted, typical)[0] > 0)
    return placebos


def summarise(data: str, method: str, placebos: pd.DataFrame, months: int = 12) -> dict:
    """Sum up one method's placebos, whose true saving is taken to be zero."""
    changes = placebos["saved_pct"].abs()
    return {
        "data": data,
        "method": method,
        "months": months,
        "placebos": len(placebos),
        "mean_saved": placebos["saved_pct"].mean(),
        "median_change": changes.median(),
        "change_90": changes.quantile(0.9),
        "daily_error": placebos["daily_error"].mean(),
        **placebos.filter(["half_width", "seconds"]).median(),
        **placebos.filter(regex="holds_zero|finds|has_event").mean(),
    }


def score_data(
    data: Placebos, meters: list[Meter], typical: dict[str, float], is_estate: bool = False
) -> Iterator[dict]:
    """Yield the rows of previsio and of degree days. `meters` have a baseline of one year."""
    placebos = score_previsio(meters, typical, plants=is_estate)
    yield summarise(data.name, ONE_YEAR, placebos)
    if is_estate:
        yield summarise(
            data.name, f"{ONE_YEAR}, {TEST_YEAR} only", placebos.query("year == @TEST_YEAR")
        )
    for months in (3, 6) if data.name != "codes" else ():
        shorter = [shorten(meter, months) for meter in meters]
        yield summarise(data.name, ONE_YEAR, score_previsio(shorter, typical), months)
    yield summarise(data.name, ALL_YEARS, score_previsio(data.split(all_years=True), typical))
    yield summarise(data.name, "degree days", pd.DataFrame(map(estimate_with_degree_days, meters)))


def score_estate() -> Iterator[dict]:
    """Yield the estate's rows. Each building's typical drift is fitted on the other buildings."""
    fuels = read_estate()
    meters = [fuel.split() for fuel in fuels]
    placebos = pd.DataFrame(estimate_with_previsio(meter) for fuel in meters for meter in fuel)
    overall, typical = fit_typical_scales(placebos)
    print(f"The typical drift of all buildings is {overall:.4f}. previsio has {TYPICAL_SCALE}.")
    for fuel, of_fuel in zip(fuels, meters, strict=True):
        yield from score_data(fuel, of_fuel, typical, is_estate=True)
        yield from score_other_dates(fuel, typical)


def score_other_dates(fuel: Placebos, typical: dict[str, float]) -> Iterator[dict]:
    """Yield rows for the first of April, July and October, with 9 to 12 months after each."""
    quarters = pd.date_range(fuel.dates[0], fuel.dates[-1] + pd.DateOffset(months=3), freq="QS")
    others = replace(fuel, dates=quarters[quarters.month != 1])
    for method, all_years in ((ONE_YEAR, False), (ALL_YEARS, True)):
        placebos = score_previsio(others.split(all_years), typical)
        yield summarise(fuel.name, f"{method}, other quarters", placebos)


def measure_speed() -> list[dict]:
    """Time the command on the estate's electricity, and 1,000 baselines of its meters."""
    fuels = read_estate()
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "use.csv"), Path(folder, "savings.csv")
        fuels[0].rows.query("ds >= '2014'").to_csv(file, index=False)
        options = ["--since", "2015-01-01", "--holidays", "GB", "--out", out]
        command = measure_command(PREVISIO, "savings", file, *options).seconds
    use = pd.concat([estate.read_daily_electricity(), estate.read_daily_gas()], axis=1)["2013":]
    temperature = estate.read_daily_temperature()[use.index].to_numpy()
    calendar = Calendar(use.index, list(list_public_holidays("GB", range(2013, 2016))))
    columns = use.to_numpy().T.copy()
    start = time.process_time()
    for number in range(1000):
        fit_baseline(columns[number % len(columns)], Conditions(calendar, temperature))
    return [
        {"figure": "seconds for the command, on two years of 28 buildings", "value": command},
        {
            "figure": "seconds for 1,000 baselines of three years",
            "value": time.process_time() - start,
        },
    ]


def main(parts: list[str]) -> None:
    rows = list(score_estate()) if "estate" in parts else []
    for part, read in (("load", read_load), ("codes", read_codes)):
        if part in parts:
            data = read()
            rows += score_data(data, data.split(), {})
    if "opendsm" in parts:
        # Its default model takes half a minute for a fit, and its earlier one under a second.
        for fuel in read_estate():
            rows.append(
                summarise(fuel.name, "OpenDSM, legacy", estimate_with_opendsm(fuel, "legacy"))
            )
    if "opendsm_default" in parts:
        rows.append(summarise("load", "OpenDSM", estimate_with_opendsm(read_load(), "current")))
    if rows:
        table = pd.concat([pd.read_csv(TABLE) if TABLE.exists() else None, pd.DataFrame(rows)])
        keys = ["data", "method", "months"]
        save_table(
            table.drop_duplicates(keys, keep="last").sort_values(keys).to_dict("records"), "savings"
        )
    if "speed" in parts:
        save_table(measure_speed(), "savings_speed")


if __name__ == "__main__":
    main(sys.argv[1:] or ["estate", "load", "codes", "opendsm", "speed"])
