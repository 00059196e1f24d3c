"""`make docs`: fill the figures in README.md and docs/ from the tables in metrics/.

A page marks a place as `<!-- fill:NAME -->...<!-- /fill -->`, and the function `render_NAME` below
returns what goes there: a whole table, or a part of a sentence. Do not start a line of prose with a
mark, since Markdown would then take the line for HTML.
"""

import io
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import chdir, redirect_stdout
from functools import cache
from itertools import groupby
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

from previsio.cli.main import main as run_previsio
from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.reproduction import (
    compare_with_published,
    count_verdicts,
    verdict_table,
)
from previsio.pipeline.reports.summary import headline_table
from previsio.pipeline.reports.verdicts import NOT_RUN, OTHER_DATA, STUDY_NOTES

PROJECT = Path(__file__).resolve().parent.parent
MARKED_PLACE = re.compile(r"(<!-- fill:(\w+) -->).*?(<!-- /fill -->)", re.DOTALL)
#: An error is close to the published one if it differs by at most this share of it.
CLOSE_TO_PUBLISHED = 0.07
#: The models of the pretrained benchmark, in the order of the tables' columns.
PRETRAINED_MODELS = ["auto", "chronos", "auto with chronos"]
#: The tutorial's steps, which run in this order in one folder. Each command has a pattern that
#: matches the start of the printed lines to show.
TUTORIAL = {
    "data": {"previsio example": "", "head -3 cambridge.csv": ""},
    "forecast": {
        "previsio forecast cambridge.csv --horizon 7d --holidays GB --max-age 9999d "
        "--journal journal --report report.html": "Times|5 series|Backtest|Its|The 80|ALERT|Wrote",
        "head -2 forecast.csv": "",
    },
    "check": {
        "previsio example --until 2014-10-19": "Wrote",
        "previsio check cambridge.csv --journal journal --price 0.12 --max-age 9999d": (
            r"The last|The excess| +Used|b\d|ALERT"
        ),
    },
    "budget": {
        "previsio example --until 2014-12-31": "Wrote",
        "previsio forecast cambridge.csv --horizon 1y --by month --holidays GB --price 0.12 "
        "--max-age 9999d --journal budget --out budget.xlsx": r"The future|b\d+:|ALERT|Wrote",
    },
    "savings": {
        "previsio savings cambridge.csv --baseline-until 2014-01-19 --since 2014-02-01 "
        "--holidays GB --price 0.12 --report savings.html": "b30: (?!Fit|In the baseline)|Wrote",
    },
}


def main() -> None:
    """Rewrite each page whose marked places are out of date, and print its name."""
    for page in list_pages():
        text = page.read_text(encoding="utf-8")
        try:
            filled = fill_page(text, RENDERERS)
        except ValueError as error:
            sys.exit(f"error: {page.relative_to(PROJECT)}: {error}")
        if filled != text:
            page.write_text(filled, encoding="utf-8")
            print(f"Updated {page.relative_to(PROJECT)}")


def list_pages() -> list[Path]:
    """Return the README and the pages of docs/."""
    return [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def fill_page(text: str, renderers: Mapping[str, Callable[[], str]]) -> str:
    """Return the Markdown `text` with each marked place filled by the renderer of its name."""
    # A mark that is not closed would swallow the prose up to the end of the next place.
    if len(MARKED_PLACE.findall(text)) != text.count("<!-- fill:"):
        raise ValueError("a mark <!-- fill:NAME --> has no <!-- /fill --> after it.")

    def fill_place(place: re.Match[str]) -> str:
        opening, name, closing = place.groups()
        if name not in renderers:
            raise ValueError(f"scripts/fill_docs.py has no function render_{name}.")
        content = renderers[name]().strip()
        padding = "\n\n" if "\n" in content else ""
        return f"{opening}{padding}{content}{padding}{closing}"

    return MARKED_PLACE.sub(fill_place, text)


# The studies


def render_verdicts() -> str:
    """Return the README's table of how many published errors each study reproduces."""
    counts = count_verdicts(_compare_studies())
    rows = [
        [f"[{study.title()}](docs/{study}.md)", notes.data, counts.get(study, notes.unjudged)]
        for study, notes in STUDY_NOTES.items()
    ]
    return _format_table(["Study", "Data", "Reproduces?"], rows, text_columns=3)


def render_headlines() -> str:
    """Return `auto`'s score, skill and coverage in each study's test on the future."""
    return headline_table([Layout(study, PROJECT) for study in STUDY_NOTES])


def render_published_scores() -> str:
    """Return a table of our scores beside the published ones, for each test that has a verdict."""
    usual = _compare_studies().assign(this_run=None)
    return "\n\n".join(
        f"**{test}**\n\n{verdict_table(rows, this_run='').strip()}"
        for test, rows in usual.groupby("test", sort=False)
        if not rows["verdict"].isin([NOT_RUN, OTHER_DATA]).all()
    )


def render_forest_scores() -> str:
    """Return the random forest's R² on shuffled rows, and its day-ahead WAPE in 2023."""
    shuffled = _read_metrics("barcelona/paper").set_index("model")["r2"]
    future = _read_backtest("barcelona/backtest")["wape"]
    return (
        f"R² {shuffled['random_forest']:.2f} on shuffled rows, "
        f"and WAPE {future['random_forest', '2023', 'day']:.1f} on 2023"
    )


def render_cpi_effect() -> str:
    """Return how CPI changes the annual study's test MAPE."""
    claim = _read_metrics("budget_paper/annual/cpi_claim").iloc[0]
    return (
        f"{'raises' if claim['change'] > 0 else 'changes'} their mean test MAPE by "
        f"{claim['change']:.1f} points, with a 95% interval from {claim['change_lo']:.1f} to "
        f"{claim['change_hi']:.1f}, and it helps in {claim['regions_helped']} of the "
        f"{claim['regions']} regions"
    )


def render_persistence_rmse() -> str:
    """Return the LSTM Exp6's published RMSE, its range in our seeds, and persistence's."""
    row = _read_metrics("temperature/lstm").query("model == 'Exp6' and strategy == 'reinjection'")
    published, persistence = row[["published_rmse", "persistence_rmse"]].iloc[0]
    ours = _compare_studies().query("model == 'Exp6' and test.str.contains('reinjection')").iloc[0]
    return (
        f"a published RMSE of {published:.3f}, against persistence's {persistence:.3f} on the same "
        f"hours. Our {ours['seeds']} seeds have {ours['lowest']:.3f} to {ours['highest']:.3f}"
    )


def render_close_networks() -> str:
    """Return how many temperature networks come close to their published batch RMSE."""
    rows = _read_metrics("budget_paper/temperature/lstm").query("strategy == 'batch'")
    differences = (rows["rmse"] / rows["published_rmse"] - 1).dropna().abs()
    close_count = (differences <= CLOSE_TO_PUBLISHED).sum()
    return f"{close_count} of the {len(differences)} are within {CLOSE_TO_PUBLISHED:.0%}"


def render_annual_losses() -> str:
    """Return the countries in which a baseline has a lower MAPE than `auto`."""
    mape = _read_metrics("annual/backtest_by_series").pivot(
        index="unique_id", columns="model", values="mape"
    )
    losses = mape.index[mape[["last_value", "drift", "gdp_growth"]].min(axis=1) < mape["auto"]]
    names = f" ({', '.join(losses)})" if len(losses) else ""
    return f"{len(losses)} of the {len(mape)} countries{names}"


# The tutorial


def render_worked_forecast() -> str:
    """Return the README's example: the tutorial's first forecast."""
    return _format_console(["$ previsio example", "...", *run_tutorial()["forecast"]])


def render_tutorial_data() -> str:
    return _format_console(run_tutorial()["data"])


def render_tutorial_forecast() -> str:
    return _format_console(run_tutorial()["forecast"])


def render_tutorial_check() -> str:
    return _format_console(run_tutorial()["check"])


def render_tutorial_budget() -> str:
    return _format_console(run_tutorial()["budget"])


def render_tutorial_savings() -> str:
    return _format_console(run_tutorial()["savings"])


@cache
def run_tutorial() -> dict[str, list[str]]:
    """Run `TUTORIAL` in a temporary folder, and return each step's lines for the page."""
    transcripts: dict[str, list[str]] = {step: [] for step in TUTORIAL}
    with TemporaryDirectory() as folder, chdir(folder):
        for step, commands in TUTORIAL.items():
            for command, pattern in commands.items():
                transcripts[step] += [f"$ {command}", *_abridge(_run_command(command), pattern)]
    return transcripts


def _run_command(command: str) -> list[str]:
    """Return the lines that `previsio ...` or `head -N FILE` prints."""
    program, *arguments = shlex.split(command)
    if program == "head":
        count, file = arguments
        return Path(file).read_text(encoding="utf-8").splitlines()[: -int(count)]
    with redirect_stdout(io.StringIO()) as printed:
        run_previsio(arguments)
    return printed.getvalue().splitlines()


def _abridge(lines: list[str], pattern: str) -> list[str]:
    """Keep the lines that start with `pattern`, and put "..." for each run of the others."""
    return [
        line
        for is_shown, run in groupby(lines, lambda line: bool(re.match(pattern, line)))
        for line in (run if is_shown else ["..."])
    ]


def _format_console(lines: list[str]) -> str:
    return "\n".join(["```console", *lines, "```"])


# Accuracy beside other forecasters


def render_peer_scores() -> str:
    """Return the scores of `auto`, mlforecast and MSTL in Barcelona's test on the future."""
    auto = _read_backtest("barcelona/backtest").loc[["auto"]]
    peers = _read_backtest("benchmarks/barcelona")
    scores = pd.concat([auto, peers])
    models = ["auto", "mlforecast", "mstl"]
    days = [("2023", "day"), ("2024", "day")]

    def format_cells(score: str, tests: list[tuple[str, str]], spec: str) -> list[str]:
        return [
            " / ".join(format(scores[score][model, *test], spec) for test in tests)
            for model in models
        ]

    rows = [
        [
            f"WAPE, {year} day / week",
            *format_cells("wape", [(year, "day"), (year, "week")], ".2f"),
        ]
        for year in ("2023", "2024")
    ]
    coverage = format_cells("coverage_95", days, ".1f")
    interval_scores = format_cells("interval_score_95", days, ",.0f")
    rows.append(["95% interval covers, 2023 day / 2024 day", *coverage])
    rows.append(["Its interval score, 2023 day / 2024 day", *interval_scores])
    return _format_table(["", "`auto`", "mlforecast + LightGBM", "statsforecast MSTL"], rows)


def render_peer_costs() -> str:
    """Return the peers' time and memory for Barcelona's backtest."""
    costs = {
        row["model"]: f"{row['seconds']:.0f} s and {row['peak_mb']:,.0f} MB"
        for _, row in _read_metrics("benchmarks/barcelona_costs").iterrows()
    }
    return (
        f"mlforecast takes {costs['mlforecast']}, its search included, "
        f"and MSTL takes {costs['mstl']}"
    )


def render_public_ratios() -> str:
    """Return `auto`'s errors on the public tasks, as ratios to those published for Chronos."""
    means = _read_metrics("benchmarks/public").set_index("task").loc["geometric mean"]
    return (
        f"{means['mase_over_chronos']:.3f} of that published for Amazon's Chronos in MASE, "
        f"and {means['wql_over_chronos']:.3f} in quantile loss"
    )


def render_public_losses() -> str:
    """Return on how many public tasks some published model has a lower MASE than `auto`."""
    tasks = _read_benchmark_tasks(field=False)
    return str((tasks["published_best_mase"] < tasks["mase"]).sum())


def render_public_scores() -> str:
    """Return `auto`'s MASE and WQL beside Chronos's, on the tasks that have published scores."""
    return _format_beside_chronos(_read_benchmark_tasks(field=False), "Chronos, published")


def render_field_scores() -> str:
    """Return `auto`'s MASE and WQL beside Chronos-2's, on the field tasks."""
    return _format_beside_chronos(_read_benchmark_tasks(field=True), "Chronos-2")


def render_field_ratio() -> str:
    """Return `auto`'s MASE on the field tasks, as a ratio to Chronos-2's."""
    means = _read_metrics("benchmarks/public").set_index("task").loc["geometric mean, field"]
    return f"{means['mase_over_chronos']:.3f}"


def render_ablation() -> str:
    """Return how much `auto`'s scores worsen without each of its parts."""
    return _format_columns(
        _read_metrics("benchmarks/ablation"),
        {
            "Without": "{part}",
            "Tasks": "{tasks}",
            "MASE": "{mase:+z.1f}",
            "WQL": "{wql:+z.1f}",
            "WQL, on the task that needs it most": "{largest_wql:+z.1f}",
            "Coverage": "{coverage_gap:+z.1f}",
        },
    )


def render_estate_budget() -> str:
    """Return the errors and intervals of the real buildings' yearly totals."""
    return _format_columns(
        _read_metrics("benchmarks/estate_budget"),
        {
            "Meters": "{meters}",
            "Years of data": "{years}",
            "Median absolute error": "{median_absolute_error:.1f}",
            "That of copying last year": "{that_of_last_year:.1f}",
            "Median error": "{median_error:+.1f}",
            "The 80% interval covers": "{coverage_80:.0f}",
            "Its median half-width": "{median_half_width:.0f}",
        },
    )


def render_estate_peaks() -> str:
    """Return how well the real buildings' daily peaks, and breaches of a limit, were forecast."""
    peaks = _read_metrics("benchmarks/estate_peaks").iloc[0]
    return (
        f"of {peaks['days']:,.0f} building-days, {peaks['expected_breaches']:.0f} were expected "
        f"over the limit and {peaks['observed_breaches']:.0f} were. The Brier score is "
        f"{peaks['brier_score']:.3f}. The peak was under its 80% interval on "
        f"{peaks['under_lo_80']:.0f}% of the days, and over it on {peaks['over_hi_80']:.0f}%"
    )


def _read_benchmark_tasks(field: bool) -> pd.DataFrame:
    """Return the rows of the public tasks that Chronos has a score on, or those of the field."""
    tasks = _read_metrics("benchmarks/public").dropna(subset="published_chronos_mase")
    # Nothing else is published on a field task.
    return tasks[tasks["published_best_mase"].isna() == field]


def _format_beside_chronos(tasks: pd.DataFrame, rival: str) -> str:
    """Return the tasks' MASE and WQL beside those of Chronos, whose columns are headed `rival`."""
    rows = [
        [
            f"`{task['task']}`",
            *_bold_lowest([task["mase"], task["published_chronos_mase"]], ".3f"),
            *_bold_lowest([task["wql"], task["published_chronos_wql"]], ".4f"),
        ]
        for _, task in tasks.iterrows()
    ]
    header = ["Task", "MASE, `auto`", rival, "WQL, `auto`", rival]
    return _format_table(header, rows)


def render_unpublished_scores() -> str:
    """Return `auto`'s MASE beside naive forecasts, on the tasks that Chronos has no score on."""
    tasks = _read_metrics("benchmarks/public").dropna(subset="mase")
    tasks = tasks[tasks["published_chronos_mase"].isna()]
    return _format_columns(
        tasks,
        {
            "Other task": "`{task}`",
            "MASE, `auto`": "{mase:.3f}",
            "Repeating the last season": "{naive_mase:.3f}",
            "Repeating last year, by weekday": "{last_year_mase:.3f}",
        },
    )


def render_other_files() -> str:
    """Return `auto`'s backtest beside the baselines', on real series of other kinds."""
    return _format_columns(
        _read_metrics("benchmarks/other_files"),
        {
            "Series": "{series}",
            "Steps": "{steps}",
            "WAPE": "{wape:.2f}",
            "Naive": "{naive:.2f}",
            "Best baseline": "{best baseline:.2f}",
            "80% covers": "{coverage_80:.1f}",
            "95% covers": "{coverage_95:.1f}",
        },
    )


def render_clock_change() -> str:
    """Return the week-ahead WAPE before and after a clock change, with and without the zone."""
    return _format_columns(
        _read_metrics("benchmarks/clock_change"),
        {
            "Series": "{series}",
            "Model": "`{model}`",
            "Zone": "{zone}",
            "WAPE before the change": "{wape_before:.1f}",
            "After it": "{wape_after:.1f}",
        },
        text_columns=3,
    )


def render_prophet_scores() -> str:
    """Return Prophet's RMSE in the temperature study."""
    rmse = _read_metrics("benchmarks/prophet").set_index("period")["rmse"]
    return f"{rmse['october']:.2f} °C in October and {rmse['autumn']:.2f} in the autumn"


# The pretrained model


def render_pretrained_gains() -> str:
    """Return how much `--pretrained` lowers `auto`'s MASE and WQL on the public tasks."""
    mase, wql = (_measure_pretrained_gain(score, "auto") for score in ("mase", "wql"))
    return f"MASE by {mase:.1f}% and its quantile loss (WQL) by {wql:.1f}%"


def render_pretrained_gains_on_chronos() -> str:
    """Return how much lower the MASE and WQL of `--pretrained` are than those of Chronos alone."""
    mase, wql = (_measure_pretrained_gain(score, "chronos") for score in ("mase", "wql"))
    return f"{mase:.1f}% and {wql:.1f}%"


def render_pretrained_public() -> str:
    """Return the MASE and WQL of `auto`, Chronos and both together, on each public task."""
    rows = []
    for task, scores in _read_metrics("benchmarks/pretrained_public").groupby("task", sort=False):
        scores = scores.set_index("model").loc[PRETRAINED_MODELS]
        label = f"`{task}`"
        rows.append(
            [label, *_bold_lowest(scores["mase"], ".3f"), *_bold_lowest(scores["wql"], ".4f")]
        )
    others = ["`chronos`", "`auto` with it"]
    return _format_table(["Task", "MASE, `auto`", *others, "WQL, `auto`", *others], rows)


def render_pretrained_studies() -> str:
    """Return the error and interval score of `auto`, Chronos and both together, in the studies."""
    tests = _read_metrics("benchmarks/pretrained_studies")
    rows = []
    for (study, period, horizon), scores in tests.groupby(
        ["task", "period", "horizon"], sort=False
    ):
        scores = scores.set_index("model").loc[PRETRAINED_MODELS]
        if study == "barcelona":
            label, error, spec = f"Barcelona: {period}, {horizon}, WAPE", "wape", ",.0f"
        else:
            label, error, spec = f"Temperature: {period}, RMSE", "rmse", ".2f"
        errors = _bold_lowest(scores[error], ".2f")
        rows.append([label, *errors, *_bold_lowest(scores["interval_score_95"], spec)])
    others = ["`chronos`", "`auto` with it"]
    header = ["Test and score", "`auto`", *others, "95% interval score, `auto`", *others]
    return _format_table(header, rows)


def render_pretrained_costs() -> str:
    """Return the command's time and memory with and without `--pretrained`."""
    costs = {
        row["model"]: f"{row['seconds']:.0f} s and {row['peak_mb'] / 1000:.1f} GB"
        for _, row in _read_metrics("benchmarks/pretrained_speed").iterrows()
    }
    return (
        f"{costs['auto with chronos']} with `--pretrained`. Without it, that takes {costs['auto']}"
    )


# Decisions and weekly use


def render_placebo_savings() -> str:
    """Return each method's savings and intervals in the year after dates when nothing was done."""
    placebos = _read_metrics("benchmarks/savings").query("months == 12")
    placebos = placebos.sort_values("data", key=lambda names: names == "codes", kind="stable")
    planted = [
        " / ".join(f"{share:.0f}" for share in shares.dropna())
        for _, shares in placebos[["finds_10", "finds_20", "finds_30"]].iterrows()
    ]
    return _format_columns(
        placebos.assign(data=placebos["data"].str.title(), planted=planted),
        {
            "Data and method": "{data}: {method}",
            "Placebos": "{placebos}",
            "Median absolute change": "{median_change:.1f}",
            "A day's RMSE": "{daily_error:.1f}",
            "The 95% interval holds zero": "{holds_zero:.0f}",
            "Its median half-width": "{half_width:.1f}",
            "A planted 10 / 20 / 30% is told from zero": "{planted}",
        },
    )


def render_phased_savings() -> str:
    """Return how often a saving that is phased in is told from zero, by fuel."""
    placebos = _read_metrics("benchmarks/savings").query("method == 'previsio' and months == 12")
    shares = placebos.set_index("data")["finds_phased_20"]
    return f"{shares['electricity']:.0f}% for electricity and {shares['gas']:.0f}% for gas"


def render_savings_speed() -> str:
    """Return the time of `previsio savings`, and that of many baselines."""
    command, baselines = _read_figures("savings_speed")
    return (
        f"the command takes {command:.1f} s for two years of 28 buildings, and 1,000 baselines of "
        f"three years take {baselines:.1f} s"
    )


def render_peak_coverage() -> str:
    """Return how often the 80% interval of a week's peak covered it."""
    coverage = _read_figures("decisions_chances")["80% interval of a week's peak covers"]
    return f"{coverage:.1f}%"


def render_brier_scores() -> str:
    """Return the Brier score of `p_above`, and that of the past frequency."""
    figures = _read_figures("decisions_chances")
    forecast = figures["Brier score of a day's p_above"]
    climatology = figures["Brier score of the past frequency at that time of year"]
    return f"{forecast:.3f}, against {climatology:.3f}"


def render_estate_alerts() -> str:
    """Return the figures of replaying a winter of real buildings through a journal."""
    return _format_figures("alerts")


def render_predictor_figures() -> str:
    """Return the speed and coverage of a `Predictor` that is updated every week."""
    return _format_figures("predictor")


# Time and memory


def render_pipeline_times() -> str:
    """Return the time of `dvc repro`: from clean, for each study, and with nothing changed."""
    runs = _read_metrics("benchmarks/pipeline").set_index("run")
    clean = runs.loc["clean"]
    stages = _read_metrics("benchmarks/pipeline_stages")
    minutes = stages.groupby(stages["stage"].str.partition(":")[0])["seconds"].sum() / 60
    by_study = ", ".join(f"{study.title()} {minutes[study]:.1f}" for study in STUDY_NOTES)
    whole = (
        f"{clean['seconds'] / 60:.1f} minutes, with a peak of {clean['peak_mb'] / 1000:.1f} GB "
        f"and {clean['busy_cores']:.1f} cores busy on average"
    )
    rows = [
        ["From clean", whole],
        ["Of that, each study's minutes", by_study],
        ["With nothing changed", f"{runs['seconds']['nothing changed']:.1f} s"],
    ]
    return _format_table(["`dvc repro`", "Takes"], rows, text_columns=2)


def render_paper_costs() -> str:
    """Return the time and memory of the runs of `make paper`, by the folder of their tables."""
    return _format_columns(
        _read_metrics("benchmarks/paper"),
        {"Folder": "`{folder}`", "Minutes": "{minutes:.0f}", "Peak MB": "{peak_mb:,.0f}"},
    )


def render_activity_costs() -> str:
    """Return the time and memory of reading a generated file of activity labels."""
    cost = _read_metrics("benchmarks/activity_file").iloc[0]
    return (
        f"{cost['seconds']:.0f} s and {cost['peak_mb'] / 1000:.1f} GB "
        f"for {cost['generated_file_mb']:.0f} MB"
    )


def render_forecast_times() -> str:
    """Return the seconds that previsio, statsforecast and mlforecast take to forecast."""
    commands = _read_metrics("benchmarks/command").assign(bench="command")
    public = _read_metrics("benchmarks/public_speed").query("task == 'all'")
    public = public.assign(
        run="the [public benchmark](benchmark.md)'s thirteen tasks", bench="public_speed"
    )
    return _format_columns(
        pd.concat([commands, public]),
        {
            "Seconds to forecast": "{run}",
            "`BENCH=`": "`{bench}`",
            "previsio": "{seconds:.1f}",
            "statsforecast": "{statsforecast_seconds:.1f}",
            "mlforecast": "{mlforecast_seconds:.1f}",
        },
        text_columns=2,
    )


def render_m5_costs() -> str:
    """Return the time and memory of forecasting a table of the M5 competition's size."""
    cost = _read_metrics("benchmarks/m5_size").iloc[0]
    return f"{cost['seconds']:.0f} s and {cost['peak_mb'] / 1000:.1f} GB"


def render_scale_costs() -> str:
    """Return the time and memory of `auto`'s backtest, by the number of series."""
    return _format_columns(
        _read_metrics("benchmarks/scale"),
        {"Series": "{series}", "Seconds": "{seconds:.0f}", "Peak MB": "{peak_mb:,.0f}"},
        text_columns=0,
    )


def render_reading_costs() -> str:
    """Return the range of times, and the highest memory, for reading a million values."""
    costs = _read_metrics("benchmarks/reading").query("values == 1_000_000")
    return (
        f"{costs['seconds'].min():.0f} to {costs['seconds'].max():.0f} s "
        f"and at most {costs['peak_mb'].max():.0f} MB"
    )


def render_sarima_times() -> str:
    """Return the time of the temperature study's rolling SARIMA fits, by estimator."""
    return _format_columns(
        _read_metrics("benchmarks/sarima"),
        {
            "Estimator": "{estimator}",
            "Fits timed": "{fits timed}",
            "Seconds for 149": "{seconds for 149:.1f}",
            "Times slower": "{times slower:.0f}",
        },
    )


def _read_metrics(name: str) -> pd.DataFrame:
    return pd.read_csv(PROJECT / f"metrics/{name}.csv", dtype={"period": str})


def _read_backtest(name: str) -> pd.DataFrame:
    return _read_metrics(name).set_index(["model", "period", "horizon"])


def _read_figures(benchmark: str) -> "pd.Series[float]":
    """Return a benchmark's table of `figure, value` as values by label."""
    return _read_metrics(f"benchmarks/{benchmark}").set_index("figure")["value"]


@cache
def _compare_studies() -> pd.DataFrame:
    """Return each published score beside those of `make paper`, with its verdict, less variants."""
    params = yaml.safe_load((PROJECT / "params.yaml").read_text(encoding="utf-8"))
    blocks = {
        study: Block(f"previsio.studies.{study}.settings.{study.title()}", study, params[study], 1)
        for study in STUDY_NOTES
    }
    layouts = [Layout(study, PROJECT) for study in STUDY_NOTES]
    return compare_with_published(layouts, PROJECT / PAPER_RESULTS, blocks).query("variant == ''")


def _measure_pretrained_gain(score: str, rival: str) -> float:
    """Return the percentage by which `auto` with Chronos has a lower `score` than model `rival`.

    It is a geometric mean over the public tasks that Chronos was not trained on.
    """
    tasks = _read_metrics("benchmarks/pretrained_public")
    scores = tasks.pivot(index="task", columns="model", values=score)
    return 100 * (1 - geometric_mean(scores["auto with chronos"] / scores[rival]))


def _bold_lowest(scores: Iterable[float], spec: str) -> list[str]:
    """Format each score by the format `spec`, with the lowest in bold."""
    values = list(scores)
    return [
        f"**{value:{spec}}**" if value == min(values) else f"{value:{spec}}" for value in values
    ]


def _format_figures(benchmark: str) -> str:
    """Return a benchmark's table of `figure, value` as Markdown, to three significant digits."""
    figures = _read_figures(benchmark)
    rows = [[label[0].upper() + label[1:], f"{figures[label]:.3g}"] for label in figures.index]
    return _format_table(["Figure", "Measured"], rows)


def _format_columns(table: pd.DataFrame, templates: dict[str, str], text_columns: int = 1) -> str:
    """Return `table` as Markdown. `templates` maps each heading to a format string over a row."""
    rows = [
        [
            template.format_map({str(key): value for key, value in row.items()})
            for template in templates.values()
        ]
        for row in table.to_dict("records")
    ]
    return _format_table(list(templates), rows, text_columns)


def _format_table(header: list[str], rows: Sequence[list[str]], text_columns: int = 1) -> str:
    """Return a Markdown table, with missing numbers blank.

    The first `text_columns` columns are aligned left, and the others right.
    """
    alignments = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    body = [["" if cell == "nan" else cell for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, alignments, *body])


#: The functions above, by the name that a page's mark gives them.
RENDERERS: dict[str, Callable[[], str]] = {
    name.removeprefix("render_"): function
    for name, function in globals().items()
    if name.startswith("render_")
}

if __name__ == "__main__":
    main()
