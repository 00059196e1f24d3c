"""Messy files must give the table that the clean one gives, or say what is ambiguous."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from previsio.predictor.build_task import build_task
from previsio.reading.numbers import parse_numbers
from previsio.reading.options import Options, Spelling
from previsio.reading.sheet import read_sheet
from previsio.reading.table import read_history
from previsio.reading.tidy import tidy_history
from previsio.reading.times import parse_day
from previsio.runtime.errors import PrevisioError

#: With a leap day, and days that alone could have the day or the month first. The file is
#: longer than the lines that the reader samples.
TIMES = pd.date_range("2024-02-27", periods=24 * 7, freq="h")
CLEAN = pd.DataFrame(
    {
        "barri": np.repeat(["08001", "Gràcia"], len(TIMES)),
        "data": np.tile(TIMES, 2),
        "kwh": np.random.default_rng(0).uniform(500, 5000, 2 * len(TIMES)).round(2),
    }
)
WIDE = CLEAN.pivot(index="data", columns="barri", values="kwh").reset_index()
CATALAN = {"02": "de febrer de", "03": "de març de"}


def csv(table=CLEAN, **options):
    return table.to_csv(**{"index": False} | options)


def spelt(form):
    return csv(CLEAN.assign(data=CLEAN["data"].dt.strftime(form)))


def split(hours):
    return csv(CLEAN.assign(data=CLEAN["data"].dt.date, hora=hours))


def read(tmp_path, content, name="file.csv", spelling=None, **options):
    path = tmp_path / name
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    options = Options(**options)
    return build_task(tidy_history(read_sheet(path, spelling), options), 1, options)


def assert_is_clean(problem):
    assert problem.panel.ids == ["08001", "Gràcia"]
    assert list(problem.panel.times.tz_localize(None)) == list(TIMES)
    np.testing.assert_allclose(problem.panel.y, WIDE.iloc[:, 1:])
    assert not problem.panel.past


VARIANTS = {
    "clean": csv(),
    "byte-order mark": csv().encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": csv().encode("utf-16-le"),
    "windows": csv(lineterminator="\r\n").encode("cp1252"),
    "gzip": gzip.compress(csv().encode()),
    "decimal commas": csv(sep=";", decimal=","),
    "sep line": "sep=;\n" + csv(sep=";"),
    "thousands": csv(CLEAN.assign(kwh=CLEAN["kwh"].map("{:,.2f}".format))),
    "thousands, european": csv(
        CLEAN.assign(
            kwh=CLEAN["kwh"].map("{:_.2f}".format).str.replace(".", ",").str.replace("_", ".")
        ),
        sep=";",
    ),
    "titles": "Consum elèctric\nExportat,2024-03-05\n\n" + csv(),
    "padded titles": "Consum elèctric,,\nExportat,2024-03-05,\n,,\n" + csv(),
    "units line": csv().replace("kwh\n", "kwh\n,,kWh\n"),
    "empty rows": csv().replace("\n0", "\n,,\n\n0", 40),
    "totals": csv() + "TOTAL,,99999999\n\nFont: Ajuntament\n",
    "header case": csv().replace("barri,data,kwh", " BARRI , Data ,KWh "),
    "joined files": csv(CLEAN[:100]) + csv(CLEAN[100:]),
    "row numbers": csv(index=True),
    "trailing delimiter": csv().replace("\n", ",\n"),
    "shuffled": csv(CLEAN.sample(frac=1, random_state=0)),
    "repeated rows": csv(pd.concat([CLEAN, CLEAN[:9]])),
    "day first": spelt("%d/%m/%Y %H:%M"),
    "month first": spelt("%m/%d/%y %I:%M:%S %p"),
    "dots": spelt("%d.%m.%Y %H:%M:%S"),
    "english": spelt("%a, %b %d, %Y %H:%M"),
    "catalan": csv(
        CLEAN.assign(data=[f"{t.day} {CATALAN[f'{t:%m}']} {t:%Y %H:%M}" for t in CLEAN["data"]])
    ),
    "spanish": spelt("%d-%b-%Y %H:%M").replace("Feb", "feb.").replace("Mar", "marzo"),
    "compact": spelt("%Y%m%d%H"),
    "utc": spelt("%Y-%m-%dT%H:%M:%S.000Z"),
    "epoch": csv(
        CLEAN.assign(data=(CLEAN["data"] - pd.Timestamp(0)).dt.total_seconds().astype(int))
    ),
    "hour column": split(CLEAN["data"].dt.hour),
    "hours 1 to 24": split(CLEAN["data"].dt.hour + 1),
    "clock column": split(CLEAN["data"].dt.strftime("%H:%M")),
    "parts": csv(
        CLEAN.drop(columns="data").assign(
            **{p: getattr(CLEAN["data"].dt, p) for p in ("year", "month", "day", "hour")}
        )
    ),
    "times across": csv(WIDE.set_index("data").T, index=True),
    "hours across": csv(
        CLEAN.assign(
            h="H" + (CLEAN["data"].dt.hour + 1).astype(str), data=CLEAN["data"].dt.date
        ).pivot(index=["barri", "data"], columns="h", values="kwh"),
        index=True,
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(tmp_path, name):
    assert_is_clean(read(tmp_path, VARIANTS[name]))


def test_workbooks_parquet_zips_and_wide_tables(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["see the next sheet"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, index=False, startrow=2, startcol=1)
    CLEAN.set_index("data").to_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.xlsx", "folder/a.xlsx")
        archive.writestr("__MACOSX/._a.xlsx", "")
    for name in ("a.xlsx", "a.parquet", "a.zip"):
        assert_is_clean(read(tmp_path, None, name))
    assert_is_clean(read(tmp_path, csv(WIDE), wide=True))
    codes = read(tmp_path, csv(WIDE.rename(columns={"Gràcia": "08002"})))
    assert codes.panel.ids == ["08001", "08002"]


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize("form", ["naive", "named", "offsets", "counted hours"])
def test_clock_changes(tmp_path, start, form):
    times = pd.date_range(start, periods=24 * 7, freq="h", tz="Europe/Madrid")
    table = pd.DataFrame(
        {"date": times if form == "offsets" else times.tz_localize(None), "y": range(len(times))}
    )
    if form == "counted hours":
        table = table.assign(date=times.date, hour=table.groupby(times.date).cumcount() + 1)
    panel = read(tmp_path, csv(table), tz="Europe/Madrid" if form == "named" else None).panel
    assert list(panel.times) == list(times)
    assert panel.y[:, 0].tolist() == list(range(len(times)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "date,y\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n",
            "line 2, .*'01/02/2024' may have the day or the month first.*--date-order",
        ),
        (
            "date;y\n2024-01-01;1.234\n2024-01-02;2.500\n",
            "line 2, .*'1.234' may have a decimal.*--decimal",
        ),
        (
            "date,heat,rain\n2024-01-01,1,2\n2024-01-02,3,4\n",
            "several columns of numbers: heat, rain.*--target",
        ),
        (
            csv().replace("2024-02-28 03:00:00", "2024-02-31 03:00:00", 1),
            "line 29, column 'data': '2024-02-31 03:00:00' is not a time",
        ),
        (
            csv().replace(f",{CLEAN['kwh'][3]}\n", ",12x\n"),
            "line 5, column 'kwh': '12x' is not a usable number",
        ),
        (csv().replace("2024-02-28 03", "2042-02-28 03", 1), "2042-02-28 03:00:00 lies far"),
        (csv().replace("2024-02-28 03", "9024-02-28 03", 1), "typing slip"),
        (csv() + "08001,2024-02-27 00:00:00,7\n", "repeat a series and time with other values"),
        (csv() + "08001,2024-05-10 00:00:00,7,8\n", "line 338"),
        ("a,b\nx,y\nz,w\n", "no column of times.*--time"),
        (b"name,date,y\n\xcc\xee\xf1\xea\xe2\xe0,2024-01-01,1\n", "line 2: .*--encoding"),
        ("date,y\n", "no rows"),
        ("", "no rows"),
        ("<!doctype html><p>", "web page"),
        (b"PK\x03\x04broken", "cannot be unpacked"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a table"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(PrevisioError, match=rf"file\.csv.*{message}"):
        read(tmp_path, content)


def test_an_option_settles_what_is_ambiguous(tmp_path):
    content = "date;y\n01/02/2024;1.234\n02/02/2024;2.500\n"
    panel = read(tmp_path, content, spelling=Spelling("mdy", ",")).panel
    assert (panel.times.month.tolist(), panel.y[:, 0].tolist()) == ([1, 2], [1234, 2500])


@pytest.mark.parametrize(
    ("form", "freq"),
    [("%d/%m/%Y", "MS"), ("%Y-%m", "MS"), ("%b %Y", "MS"), ("%Y", "YS"), ("%G-W%V", "W-MON")],
)
def test_coarse_frequencies(tmp_path, form, freq):
    times = pd.date_range("1990", periods=30, freq=freq)
    panel = read(
        tmp_path, csv(pd.DataFrame({"when": times.strftime(form), "n": np.arange(30) + 2000}))
    ).panel
    assert list(panel.times) == list(times)


def test_open_meteos_download(tmp_path):
    content = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    content += "1.5,2.5,3.0,0,GMT,GMT\n\n"
    content += "time,temperature_2m (°C),rain (mm)\n" + "".join(
        f"2025-05-16T{h:02}:00,{h}.5,0.00\n" for h in range(20)
    )
    content += "2025-05-16T20:00,NaN,NaN\n\ntime,sunrise (iso8601)\n2025-05-16,2025-05-16T04:00\n"
    panel = read(tmp_path, content, target="temperature_2m").panel
    assert panel.y[:, 0].tolist() == [hour + 0.5 for hour in range(20)]


@given(
    st.dates(pd.Timestamp("1960").date(), pd.Timestamp("2029").date()),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%y", "%A %d %B %Y", "%b %d, %Y", "%Y%m%d"]),
)
def test_any_day_comes_back(day, form):
    assert parse_day(day.strftime(form), "dmy") == day


@given(
    st.decimals(-1e9, 1e9, places=2),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'")]),
)
def test_any_number_comes_back(number, marks):
    text = f"{float(number):_.2f}".replace(".", marks[0]).replace("_", marks[1])
    assert parse_numbers(pd.Series([text]), marks[0])[0] == float(number)


MONTHS = pd.date_range("1949", periods=48, freq="MS")
MONTHLY = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.strftime("%b"), "y": range(100, 148)})


@pytest.mark.parametrize(
    "content",
    [
        csv(MONTHLY),
        csv(MONTHLY.pivot(index="year", columns="month", values="y"), index=True),
        csv(MONTHLY.pivot(index="month", columns="year", values="y"), index=True),
        csv(pd.DataFrame({"date": MONTHS.strftime("%b-%y"), "y": MONTHLY["y"]})),
        csv(pd.DataFrame({"date": MONTHS + pd.offsets.BMonthEnd(), "y": MONTHLY["y"]})),
        "Updated,2024-06-28\nSource,Airline\n"
        + csv(pd.DataFrame({"date": MONTHS, "y": MONTHLY["y"]}))
        + ",5928\n",
        csv(pd.DataFrame({"date": MONTHS, "y": MONTHLY["y"], "note": ""}))
        + "1953-01-01,5928,Total\n",
    ],
    ids=[
        "parts",
        "months across",
        "years across",
        "short years",
        "last weekdays",
        "sum",
        "dated total",
    ],
)
def test_monthly_layouts(tmp_path, content):
    (path := tmp_path / "file.csv").write_text(content)
    panel = build_task(read_history(path, Options()), 1, Options()).panel
    assert list(panel.times) == list(MONTHS)
    assert panel.y.T.tolist() == [list(range(100, 148))]


def test_quarters_and_half_hours_in_columns_of_their_own(tmp_path):
    quarters = pd.date_range("2020", periods=12, freq="QS")
    table = pd.DataFrame(
        {"Year": quarters.year, "Quarter": "Q" + quarters.quarter.astype(str), "y": 1}
    )
    assert list(read(tmp_path, csv(table)).panel.times) == list(quarters)
    times = pd.date_range("2024", periods=144, freq="30min")
    for clock in (np.arange(144) % 48 + 1, times.hour * 100 + times.minute):
        table = pd.DataFrame({"date": times.date, "period": clock, "y": 1})
        assert list(read(tmp_path, csv(table)).panel.times) == list(times)


@given(
    ids=st.lists(
        st.text("aZé0 ,;\"'", max_size=5).map("s{}x".format), min_size=2, max_size=3, unique=True
    ),
    freq=st.sampled_from(["15min", "h", "D", "W", "MS"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    seed=st.integers(0, 99),
)
def test_any_table_comes_back_from_any_dialect(tmp_path_factory, ids, freq, marks, encoding, seed):
    random, times = np.random.default_rng(seed), pd.date_range("2023-01-01", periods=14, freq=freq)
    values = random.normal(0, 2000, (len(times), len(ids))).round(2)
    wide = pd.DataFrame(values, times.rename("date"), pd.Index(sorted(ids), name="series"))
    rows = wide.stack().rename("value").reset_index().sample(frac=1, random_state=seed)
    content = csv(rows, sep=marks[0], decimal=marks[1]).encode(encoding)
    panel = read(tmp_path_factory.mktemp("dialect"), content).panel
    assert (panel.ids, list(panel.times)) == (sorted(ids), list(times))
    np.testing.assert_array_equal(panel.y, values)
