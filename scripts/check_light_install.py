"""`make test-light`: install previsio with no extra in a new environment, and use it as users do.

It checks the size, that no heavy package came along, that the commands for a user's own file work
outside the checkout, and that the others name the extra to install. uv does the install, for speed.
It adds pip and compiles the bytecode, so the size is that of `python -m venv` and `pip install`.
"""

import math
import os
import shlex
import socket
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

PROJECT = Path(__file__).resolve().parent.parent
SIZE_LIMIT_MB = 700
#: The top-level modules that only an extra may bring.
HEAVY_MODULES = {
    *("torch", "numba", "dvc", "hydra", "mlflow", "optuna", "skops"),
    *("sklearn", "statsmodels"),
    *("dask", "distributed"),
    *("chronos", "transformers"),
}
#: `savings` needs a year of data before the date that it compares from.
GENERATED_DAYS = 500
#: Each command, in order, and the files that it must write.
WORKING_COMMANDS = {
    "forecast older.csv --horizon 7d --out first.xlsx --report page.html --plot plot.png "
    "--save model --journal journal": ["first.xlsx", "page.html", "plot.png", "model", "journal"],
    "check meters.csv --journal journal": [],
    "forecast meters.csv --load model --out next.parquet --journal journal": ["next.parquet"],
    "backtest meters.csv --horizon 2d --out scores.csv": ["scores.csv"],
    "savings meters.csv --since 2024-03-01 --report savings.html": ["savings.html"],
}
#: Each command, and the extra that it must ask for.
COMMANDS_NEEDING_EXTRAS = {
    "init workspace": "pipeline",
    "forecast meters.csv --horizon 7d --model lstm": "pipeline",
    "forecast meters.csv --horizon 7d --model xgboost": "pipeline",
    "forecast meters.csv --horizon 7d --scheduler tcp://127.0.0.1:{port}": "cluster",
    "forecast meters.csv --horizon 7d --pretrained": "pretrained",
}
PYTHON_EXAMPLE = """
from previsio import Predictor
forecast = Predictor.load("model").update("meters.csv").predict().forecast
assert len(forecast) == 7 and forecast["forecast"].between(50, 200).all(), forecast
"""


def main() -> None:
    """Run every check in a temporary folder, and exit with an error at the first that fails."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        install_without_extras(folder / "venv")
        check_installed_packages(folder)
        write_generated_meters(folder)
        check_working_commands(folder)
        check_requests_for_extras(folder)
    print("The light install works.")


def install_without_extras(venv: Path) -> None:
    """Create the environment `venv`, and install this checkout there at the pinned versions."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    command = ["uv", "pip", "install", "--quiet", "--python", str(venv), "--compile-bytecode"]
    command += ["--constraint", "requirements.txt"]
    command += ["--reinstall-package", "previsio"]  # Or uv may reuse a wheel of older code.
    subprocess.run([*command, "pip", "."], cwd=PROJECT, check=True)


def check_installed_packages(folder: Path) -> None:
    """Fail if the environment in `folder` is over the size limit, or has a heavy package."""
    files = [path for path in (folder / "venv/lib").rglob("*") if path.is_file()]
    size_mb = sum(path.stat().st_size for path in files) / 1e6
    print(f"The light install takes {size_mb:.0f} MB.", flush=True)
    if size_mb >= SIZE_LIMIT_MB:
        sys.exit(f"error: the light install must take under {SIZE_LIMIT_MB} MB.")
    (site_packages,) = folder.glob("venv/lib/python*/site-packages")
    if heavy := HEAVY_MODULES & {path.name for path in site_packages.iterdir()}:
        sys.exit(f"error: the light install has {', '.join(sorted(heavy))}.")


def write_generated_meters(folder: Path) -> None:
    """Write a GENERATED daily meter as meters.csv, and without its last week as older.csv."""
    lines = ["date,kwh,temperature"]
    for number in range(GENERATED_DAYS):
        day = date(2023, 1, 1) + timedelta(days=number)
        temperature = 12 - 9 * math.cos(2 * math.pi * number / 365) + 2 * math.sin(number)
        heating = 3 * max(15 - temperature, 0)
        weekend_dip = 20 if day.weekday() >= 5 else 0
        noise = 2 * math.sin(number**2)
        lines.append(f"{day},{100 + heating - weekend_dip + noise:.1f},{temperature:.1f}")
    (folder / "meters.csv").write_text("\n".join(lines))
    (folder / "older.csv").write_text("\n".join(lines[:-7]))


def check_working_commands(folder: Path) -> None:
    """Fail unless each of `WORKING_COMMANDS` works and writes its files, and `Predictor` too."""
    for command, outputs in WORKING_COMMANDS.items():
        result = run_installed(folder, "previsio", *shlex.split(command))
        missing = [name for name in outputs if not (folder / name).exists()]
        if result.returncode or missing:
            sys.exit(
                f"error: `previsio {command}` failed, or did not write {missing}:\n{result.stdout}"
            )
    result = run_installed(folder, "python", "-c", PYTHON_EXAMPLE)
    if result.returncode:
        sys.exit(f"error: Predictor failed:\n{result.stdout}")


def check_requests_for_extras(folder: Path) -> None:
    """Fail unless each of `COMMANDS_NEEDING_EXTRAS` stops with the pip command for its extra."""
    # The scheduler's address is a port that this script holds, in case the command does connect.
    with socket.create_server(("127.0.0.1", 0)) as server:
        for template, extra in COMMANDS_NEEDING_EXTRAS.items():
            command = template.format(port=server.getsockname()[1])
            result = run_installed(folder, "previsio", *shlex.split(command))
            names_extra = "pip install" in result.stdout and f"[{extra}]" in result.stdout
            if result.returncode != 1 or not names_extra or "Traceback" in result.stdout:
                sys.exit(f"error: `previsio {command}` must ask for [{extra}]:\n{result.stdout}")


def run_installed(folder: Path, program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run a program of the environment in `folder`, offline. `stdout` has all that it printed."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        [folder / "venv/bin" / program, *arguments],
        cwd=folder,
        env=variables | {"PREVISIO_OFFLINE": "1", "OMP_NUM_THREADS": "1"},
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


if __name__ == "__main__":
    main()
