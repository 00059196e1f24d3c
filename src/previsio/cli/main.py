"""The command line's arguments. Nothing heavy is imported until a command runs."""

import re
import sys
from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from previsio.cli.reporter import Reporter
from previsio.models.core.registry import Use, list_families
from previsio.runtime.errors import run_reporting_errors

_HORIZON = "a number of steps, or a span such as 12h, 7d, 2w, 6mo or 1y"
_BASELINES = [
    "last_value",
    "drift",
    "seasonal_naive",
    "seasonal_naive_day",
    "seasonal_profile",
    "last_year",
]
_MODELS = ", ".join([*list_families(Use.COMMAND), *_BASELINES])


class _ShowVersion(Action):
    """`--version`, which looks the release up only when it is given."""

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"previsio {version('previsio')}")
        parser.exit()


class _Parser(ArgumentParser):
    """A parser that, with `as_json`, also reports a slip in the arguments as JSON."""

    def __init__(self, *arguments: Any, as_json: bool, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._as_json = as_json

    def error(self, message: str) -> NoReturn:
        command = self.prog.partition(" ")[2] or None
        reporter = Reporter(command, self._as_json)
        reporter.record_error(message)
        reporter.print_json()
        super().error(message)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `previsio` command on `arguments`, by default those of the process."""
    words = sys.argv[1:] if arguments is None else arguments
    as_json = "--json" in words
    parser = _build_parser(as_json)
    parsed = vars(parser.parse_args(_attach_negative_coordinates(words)))
    command = parsed.pop("command")
    if not command:
        parser.print_help()
        sys.exit(2)
    if command == "forecast" and not (parsed["horizon"] or parsed["load"]):
        usage = "%(prog)s FILE --horizon HORIZON [options]"
        forecast_parser = _Parser("previsio forecast", usage=usage, as_json=as_json)
        forecast_parser.error("the following arguments are required: --horizon")
    reporter = Reporter(command, parsed.pop("json", False), parsed.pop("quiet", False))
    if pretrained_model := parsed.pop("pretrained_model", None):
        parsed["pretrained"] = pretrained_model
    run_reporting_errors(partial(_run_and_exit, command, reporter, parsed))


def _run_and_exit(command: str, reporter: Reporter, parsed: dict[str, Any]) -> None:
    """Run a command, and end the process if it gives an exit code other than 0."""
    from previsio.cli.commands import run_command  # Slow to import.

    if exit_code := run_command(command, reporter, **parsed):
        sys.exit(exit_code)


def _attach_negative_coordinates(arguments: Sequence[str]) -> list[str]:
    """Join `--weather -33.9,18.4` by "=", as argparse would take the latitude for an option."""
    words = list(arguments)
    for position in reversed(range(1, len(words))):
        if words[position - 1] == "--weather" and re.match(r"-\d", words[position]):
            words[position - 1 : position + 1] = [f"--weather={words[position]}"]
    return words


def _build_parser(as_json: bool) -> ArgumentParser:
    """Build the parser of every command. With `as_json`, it reports its errors as JSON too."""
    description = "Forecast a table, and check the forecast."
    parser = _Parser("previsio", description=description, as_json=as_json)
    parser.add_argument(
        "--version",
        action=_ShowVersion,
        nargs=0,
        default=SUPPRESS,
        help="show the release and exit",
    )
    commands = parser.add_subparsers(dest="command", title="commands")

    def add_command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, as_json=as_json
        )

    _add_forecast_arguments(
        add_command("forecast", "forecast a file, with intervals and a backtest")
    )
    _add_check_arguments(
        add_command("check", "score a journal's forecasts and look for faults and waste")
    )
    _add_savings_arguments(
        add_command("savings", "estimate what was saved since a date, allowing for the weather")
    )
    _add_backtest_arguments(
        add_command(
            "backtest", "rank the models on a file, and log them to MLflow if it is installed"
        )
    )
    _add_example_arguments(add_command("example", "fetch a few real buildings' meters to try"))
    _add_init_arguments(add_command("init", "make a workspace where `dvc repro` works"))
    return parser


def _add_forecast_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--horizon", help=f"{_HORIZON} (with --load: the model's)")
    parser.add_argument(
        "--out",
        type=Path,
        default="forecast.csv",
        help="a .csv, .parquet or .xlsx file (default: %(default)s)",
    )
    parser.add_argument(
        "--model",
        default="auto",
        help=f"one of: {_MODELS}; or package.module:Class (default: auto)",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=True,
        metavar="PNG",
        help="draw it (default: beside --out)",
    )
    parser.add_argument(
        "--quantile",
        action="extend",
        nargs="+",
        metavar="PERCENT",
        help="also write these quantiles, such as 10 50 90",
    )
    parser.add_argument(
        "--totals", action="store_true", help="add the sums of each level of --id, and `total`"
    )
    parser.add_argument(
        "--running-total", action="store_true", help="add each series' sum up to each step"
    )
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a page to send")
    parser.add_argument(
        "--drivers", type=Path, metavar="FILE", help="write the forecast split by what drives it"
    )
    parser.add_argument("--save", type=Path, metavar="DIR", help="keep the fitted model")
    parser.add_argument(
        "--load", type=Path, metavar="DIR", help="use a kept model and its options, without fitting"
    )
    parser.add_argument(
        "--journal",
        type=Path,
        metavar="DIR",
        help="keep this forecast there, and score the earlier ones",
    )
    group = parser.add_argument_group("budgets, peaks, limits and scenarios")
    group.add_argument(
        "--summary", type=Path, metavar="FILE", help="write each series' total and peak"
    )
    group.add_argument(
        "--by",
        choices=["day", "week", "month", "quarter", "year"],
        help="give the summary a row for each",
    )
    group.add_argument(
        "--above", metavar="LIMIT", help="a number or a column: add the chance of passing it"
    )
    group.add_argument(
        "--what-if",
        action="append",
        metavar="CHANGE",
        help="such as temperature+3, price*1.1 or promo=1; repeat for more",
    )
    group = _add_page_options(parser)
    group.add_argument(
        "--over-time",
        choices=["sum", "mean"],
        help="(default: a mean for prices, temperatures, percentages and power, and else a sum)",
    )
    _add_model_options(parser)
    _add_table_options(parser, has_alerts=True)


def _add_check_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--journal", type=Path, required=True, metavar="DIR", help="as given to `previsio forecast`"
    )
    _add_table_options(parser, has_alerts=True)


def _add_savings_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--since",
        required=True,
        metavar="DATE",
        help="the first day after the change: 2024-03-01, or a column with each series' own",
    )
    parser.add_argument("--until", metavar="DATE", help="the last day to compare")
    parser.add_argument(
        "--baseline-until", metavar="DATE", help="the last day before the works began, or a column"
    )
    parser.add_argument("--temperature", metavar="COLUMN", help="(default: found by its name)")
    parser.add_argument(
        "--control",
        action="extend",
        nargs="+",
        metavar="SERIES",
        help="untreated series to compare with",
    )
    parser.add_argument(
        "--exclude",
        action="extend",
        nargs="+",
        metavar="PERIOD",
        help="leave out 2024-07-01..2024-07-31, or for one series hall:2024-07-01..2024-07-31",
    )
    parser.add_argument(
        "--level",
        action="extend",
        nargs="+",
        metavar="PERCENT",
        help="of the intervals (default: 95)",
    )
    parser.add_argument("--price", help="of one unit: a number or a column")
    parser.add_argument(
        "--normal-weather",
        type=Path,
        metavar="FILE",
        help="a typical year's temperatures (default: those of all the file's years)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default="savings.csv",
        help="a .csv, .parquet or .xlsx file (default: %(default)s)",
    )
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a page to send")
    _add_place_options(parser)
    _add_page_options(parser)
    _add_table_options(parser, has_alerts=False)


def _add_backtest_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--horizon", help=f"{_HORIZON} (default: a day, or a season)")
    parser.add_argument("--out", type=Path, help="also write the leaderboard to this file")
    parser.add_argument(
        "--model",
        dest="models",
        action="append",
        metavar="MODEL",
        help="only this one, or your own package.module:Class, and the baselines; repeat for more",
    )
    _add_model_options(parser)
    _add_table_options(parser, has_alerts=False)


def _add_example_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--until",
        default="2014-10-12",
        metavar="DATE",
        help="the last day, in 2012 to 2015 (default: %(default)s, where the tutorial starts)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default="cambridge.csv",
        help="a .csv, .parquet or .xlsx file (default: %(default)s)",
    )


def _add_init_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--file", type=Path, help="your table (default: a generated example)")
    parser.add_argument("--horizon", help=_HORIZON)
    parser.add_argument("--studies", action="store_true", help="include the four published studies")


def _add_page_options(parser: ArgumentParser) -> Any:
    """Add the options of the HTML page, and return their group."""
    group = parser.add_argument_group("for the page")
    group.add_argument("--title", metavar="TEXT", help="(default: the file's name)")
    group.add_argument(
        "--unit", metavar="TEXT", help="such as kWh (default: any in the column's name)"
    )
    return group


def _add_place_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--holidays", metavar="PLACE", help="a country or region, such as ES or ES-CT"
    )
    parser.add_argument(
        "--weather",
        metavar="PLACE",
        help="fetch it from Open-Meteo: a name, 41.98,2.82, or a latitude and a longitude column",
    )


def _add_model_options(parser: ArgumentParser) -> None:
    """Add the flags that `forecast` and `backtest` share: model inputs, bounds and a cluster."""
    parser.add_argument(
        "--pretrained",
        action="store_true",
        help="add Chronos-2 to auto's members; the first use downloads it",
    )
    parser.add_argument(
        "--pretrained-model",
        metavar="MODEL",
        help="take another such model: a folder, NAME, or NAME@REVISION",
    )
    parser.add_argument(
        "--level",
        action="extend",
        nargs="+",
        metavar="PERCENT",
        help="of the intervals (default: 80 95)",
    )
    parser.add_argument(
        "--future", type=Path, metavar="FILE", help="future values of the covariates"
    )
    _add_place_options(parser)
    parser.add_argument("--min", type=float, metavar="VALUE", help="the least a forecast can be")
    parser.add_argument("--max", type=float, metavar="VALUE", help="the most a forecast can be")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="work on a Dask cluster: tcp://127.0.0.1:8786"
    )


def _add_table_options(parser: ArgumentParser, has_alerts: bool) -> None:
    """Add to a command the input file, the flags on how to read it, and `--json` and `--quiet`.

    A command that `has_alerts` also gets `--price`, `--acknowledge`, `--strict` and `--max-age`.
    """
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="CSV, TSV, JSON, xlsx or Parquet, zipped or not"
    )
    group = parser.add_argument_group("for scripts")
    group.add_argument(
        "--json", action="store_true", help="print one JSON object, and nothing else"
    )
    group.add_argument(
        "--quiet", action="store_true", help="print only alerts and errors, on stderr"
    )
    if has_alerts:
        parser.add_argument("--price", help="of one unit: a number or a column; it adds costs")
        parser.add_argument(
            "--acknowledge",
            action="extend",
            nargs="+",
            metavar="NAME",
            help="a series, a kind or SERIES:KIND, whose alerts stay quiet until they change",
        )
        group.add_argument("--strict", action="store_true", help="exit with 3 if there is an alert")
        group.add_argument(
            "--max-age",
            metavar="SPAN",
            help="such as 2d: older data raises an alert that fails --strict",
        )
    group = parser.add_argument_group("if a row is not one step's value")
    group.add_argument(
        "--aggregate",
        choices=["sum", "count", "mean", "last"],
        help="turn receipts, states or finer data into steps of --freq",
    )
    group.add_argument("--absent", choices=["gap", "zero"], help="what a missing row means")
    group.add_argument(
        "--cumulative", action="store_true", help="the values are a meter's running total"
    )
    group = parser.add_argument_group("found from the file, unless you say")
    group.add_argument("--time", metavar="COLUMN", help="the times; several columns as date,hour")
    group.add_argument("--target", metavar="COLUMN", help="the values to forecast")
    group.add_argument(
        "--id", metavar="COLUMN", help="the series; several columns as store,item; or none"
    )
    group.add_argument("--wide", action="store_true", help="each column of numbers is a series")
    group.add_argument("--freq", help="such as 15min, h, D, W, MS or YS")
    group.add_argument("--tz", metavar="ZONE", help="such as Europe/Madrid")
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="how to read 01/02/2024")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1251")
