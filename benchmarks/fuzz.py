"""Damage small tables at random for ten minutes. Reading may only raise PrevisioError, and soon.

An argument gives other seconds. Inputs that fail are kept in scratch/fuzz.
"""

import json
import random
import re
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

from previsio import PrevisioError
from previsio.predictor.build_task import build_task
from previsio.reading.layouts import parse_day_part_headers
from previsio.reading.numbers import parse_numbers, strip_flags
from previsio.reading.options import Options
from previsio.reading.table import read_history
from previsio.reading.times import parse_clocks, parse_times
from previsio.runtime.progress import show_progress

FOLDER = Path("scratch/fuzz")
#: Reading that takes longer counts as a failure.
HANG_SECONDS = 10
#: The single cells to parse for each table.
CELLS = 300
#: What the damage inserts.
FRAGMENTS = [
    *"0123456789-/.,:;\t\n\"' +TZhpe%#()[]{}\\|\u2013\u00a0\u0663\u00b2\u00bd\uff11",
    *(
        "",
        " - ",
        "total",
        "#DIV/0!",
        ": c",
        "1e999",
        "24:00",
        "+99:99",
        "0000",
        "9999",
        "W53",
        "Q5",
    ),
    *("feb", "PM", "(CET)", "UTC", "date", "hora", "y", "ds", "unique_id", "9" * 30, " " * 5000),
]
#: The reader's options, drawn at random. Most tables are read with none.
OPTIONS = [
    *[{}] * 6,
    {"tz": "America/Santiago"},
    {"tz": "Asia/Shanghai"},
    {"wide": True},
    {"absent": "zero"},
    {"cumulative": True},
    {"cumulative": True, "aggregate": "sum", "freq": "D"},
    {"aggregate": "sum", "freq": "W"},
    {"aggregate": "count", "freq": "D"},
    {"aggregate": "last", "freq": "6h"},
    {"date_order": "mdy", "decimal": ","},
]


def generate_tables() -> list[str]:
    """Return the text of small GENERATED tables, one of each layout."""
    hours = pd.date_range("2023-10-28 20:00", periods=30, freq="h", tz="Europe/Madrid")
    days = pd.date_range("2024-01-10", periods=16)
    clocks = hours[4:29].strftime("%H:%M").unique()
    forms = ["%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M - %H:59", "%m/%d/%y,%I:%M %p", "%Y%m%d%H"]
    points = [{"date": f"{d:%Y-%m-%d}", "use": {"kwh": d.day}} for d in days]
    bills = [
        "start,end,kwh",
        *(f"2023-0{n}-1{n},2023-0{n + 1}-1{n + 1},90{n}" for n in range(1, 8)),
    ]
    headers = {1: "time,value", 2: "date,hour,value"}
    tables = [
        [headers[form.count(",") + 1], *(f"{t.strftime(form)},{n}.5" for n, t in enumerate(hours))]
        for form in forms
    ]
    tables += [
        ["shop;date;sales;price", *(f"{s};{d:%d %b %Y};1.2{d:%d},5;3" for s in "AB" for d in days)],
        ["year,month,day,y", *(f"{d:%Y,%b,%d},{d.day}" for d in days)],
        ["geo\t2019\t2020\t2021\t2022", "AT\t1 \t: \t3 p\t4", "BE\t5\t6\t7\t8 e"],
        [";".join(["day", *clocks]), *(f"{d:%d/%m/%Y}" + ";0,5" * 24 for d in days[2:5])],
        ["entity_id,state,last_changed", *(f"s,{t.hour},{t.isoformat()}" for t in hours)],
        ["100,NEM12,1,A,B", "200,N,E1,1,E1,N1,M,kWh,30,", "300,20240301" + ",1" * 48 + ",A", "900"],
        [
            "# Start date: 20240110",
            "Nth day,users",
            *(f"{n:04},{n + 9}" for n in range(9)),
            "",
            *bills,
        ],
        ["C,x,2024/05/01", "I,date,n", *(f"D,{d:%Y/%m/%d},{d.day}" for d in days), 'C,"END",19'],
        [f"{t:%m/%d/%Y %I %p %Z},{n + 1},tea" for n, t in enumerate(hours)],
        bills,
        [json.dumps({"meters": [{"id": name, "values": points} for name in "ab"]}, indent=1)],
        [*map(json.dumps, points)],
        [json.dumps([{"page": 1}, [point | {"items": [{"name": "tea"}] * 2} for point in points]])],
        ["date,period,kwh", *(f"{row[11:21]},{row.replace(',', ' - ', 1)}" for row in bills[1:])],
        ["# days since 2024-01-10", "time,flow", *(f"{n},{n % 5 or -999}" for n in range(12))],
        [
            *("Hill Farm", "  yyyy  mm   tmax    sun", "             degC  hours"),
            *(f"  2020{n:4}{n * 1.5:7}{'*' if n % 5 else ' '}   ---" for n in range(1, 13)),
        ],
        [f"site {s}  {t:%Y-%m-%d %H:%M}  {t.hour:5}" for s in "AB" for t in hours],
        [
            line
            for n in (1, 2)
            for line in ("=" * 9, f"Meter,{n}", "day,kwh", *(f"{d:%Y-%m-%d},{n}" for d in days))
        ],
        ["time,kwh", *(f"{t:%Y-%m-%d %H:%M},{t.hour}" for t in [*hours[:20], *hours[5:]])],
        ["date,start,end,kwh", *(f"{t:%Y-%m-%d,%H:00,%H:59},1.{t.hour:03}" for t in hours)],
        [
            '<feed xmlns="a"><entry><content><LocalTimeParameters><tzOffset>3600</tzOffset>',
            "</LocalTimeParameters></content></entry><entry><content><IntervalBlock>",
            *(
                "<IntervalReading><timePeriod><duration>3600</duration>"
                f"<start>{t.timestamp():.0f}</start></timePeriod><value>5</value></IntervalReading>"
                for t in hours[:6]
            ),
            "</IntervalBlock></content></entry></feed>",
        ],
    ]
    return ["\n".join(lines) for lines in tables]


def damage_text(text: str, generator: random.Random) -> str:
    """Return `text` after one to eight random edits: replacing, inserting, cutting or repeating."""
    for _ in range(generator.choice([1, 1, 2, 3, 8])):
        start = generator.randrange(len(text) + 1)
        fragment = generator.choice(FRAGMENTS)
        kind = generator.random()
        if kind < 0.25:  # The same slip in every row.
            text = text.replace(text[start : start + generator.randint(1, 4)] or ",", fragment[:40])
        elif kind < 0.35:
            text = text[:start] if kind < 0.3 else text + text[start:]
        else:
            start = start % 60 if kind < 0.55 else start  # In the header.
            text = text[:start] + fragment + text[start + generator.choice([0, 1, 1, 4, 12]) :]
    return text


def parse_cells(text: str, generator: random.Random) -> None:
    """Give damaged cells of `text` to the parsers alone: many more than a readable table holds."""
    intact_cells = re.split(r"[\n\t;]|,(?=\D)", text)
    cells = pd.Series(
        [damage_text(generator.choice(intact_cells), generator) for _ in range(CELLS)], dtype=str
    )
    parse_times(cells, serial=True)
    parse_clocks(cells)
    parse_numbers(strip_flags(cells), generator.choice((".", ",")))
    parse_day_part_headers(cells.tolist())


def try_reading(path: Path, keywords: dict[str, object], generator: random.Random) -> str:
    """Read a file with these options, and return "read", "refused" or "FAILED at" a line."""
    signal.alarm(HANG_SECONDS)
    try:
        parse_cells(path.read_text(encoding="utf-8"), generator)
        options = Options.model_validate(keywords)
        build_task(read_history(path, options), 1, options)
    except PrevisioError:
        return "refused"
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if "previsio" in f.filename]
        place = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}"
        return f"FAILED at {place}: {type(error).__name__}"
    finally:
        signal.alarm(0)
    return "read"


def main() -> None:
    def raise_timeout(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, raise_timeout)
    warnings.simplefilter("error", RuntimeWarning)
    FOLDER.mkdir(parents=True, exist_ok=True)
    generator = random.Random(0)
    texts = generate_tables()
    counts = Counter[str]()
    end = time.monotonic() + float(sys.argv[1] if sys.argv[1:] else 600)
    for _ in show_progress(iter(lambda: time.monotonic() < end, False), "Inputs"):
        path = FOLDER / "input.csv"
        keywords = generator.choice(OPTIONS)
        path.write_text(damage_text(generator.choice(texts), generator), encoding="utf-8")
        outcome = try_reading(path, keywords, generator)
        counts[outcome] += 1
        if outcome.startswith("FAILED") and counts[outcome] == 1:
            print(outcome, path.rename(FOLDER / f"{counts.total()}.csv"), keywords, flush=True)
    print(f"{counts.total():,} tables and {CELLS * counts.total():,} single cells.")
    print(*(f"{count:,} {outcome}" for outcome, count in counts.items()), sep="\n")
    sys.exit(any(outcome.startswith("FAILED") for outcome in counts))


if __name__ == "__main__":
    main()
