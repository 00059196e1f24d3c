"""An estimate of savings in a folder, from which a later stage draws its page."""

from pathlib import Path

from previsio.decisions.savings.result import Savings
from previsio.runtime.files import read_json, read_parquet, write_json, write_parquet

_TABLES, _WORDS, _FORMAT = ("table", "daily"), "words.json", 1


def write_savings(savings: Savings, folder: Path) -> None:
    for name in _TABLES:
        write_parquet(getattr(savings, name), folder / f"{name}.parquet")
    words = {"notes": savings.notes, "verdict": savings.verdict, "unit": savings.unit}
    write_json(words, folder / _WORDS, _FORMAT)


def read_savings(folder: Path) -> Savings:
    table, daily = (read_parquet(folder / f"{name}.parquet") for name in _TABLES)
    return Savings(table, daily, **read_json(folder / _WORDS, _FORMAT))
