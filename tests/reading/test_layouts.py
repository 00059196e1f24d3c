"""Tables whose times run across the columns. All data is generated."""

import pandas as pd
import pytest

from previsio.predictor.build_task import build_task
from previsio.reading.options import Options
from previsio.reading.table import read_history
from tests.reading.samples import (
    CLEAN,
    DAYS,
    HOUR,
    WIDE,
    assert_counts,
    assert_is_clean,
    clean_csv,
    counting,
    lines,
    read_task,
)

WIDE_LAYOUTS = {
    "times across": clean_csv(WIDE.set_index("data").T, index=True),
    "hours across": clean_csv(
        CLEAN.assign(
            h="H" + (CLEAN["data"].dt.hour + 1).astype(str), data=CLEAN["data"].dt.date
        ).pivot(index=["barri", "data"], columns="h", values="kwh"),
        index=True,
    ),
}


@pytest.mark.parametrize("name", WIDE_LAYOUTS)
def test_times_across_the_columns_change_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, WIDE_LAYOUTS[name]))


MONTHS = pd.date_range("1949", periods=48, freq="MS")
MONTHLY = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.strftime("%b"), "y": range(100, 148)})


@pytest.mark.parametrize(
    "content",
    [
        clean_csv(MONTHLY),
        clean_csv(MONTHLY.pivot(index="year", columns="month", values="y"), index=True),
        clean_csv(MONTHLY.pivot(index="month", columns="year", values="y"), index=True),
        clean_csv(pd.DataFrame({"date": MONTHS.strftime("%b-%y"), "y": MONTHLY["y"]})),
        clean_csv(pd.DataFrame({"date": MONTHS + pd.offsets.BMonthEnd(), "y": MONTHLY["y"]})),
        "Updated,2024-06-28\nSource,Airline\n"
        + clean_csv(pd.DataFrame({"date": MONTHS, "y": MONTHLY["y"]}))
        + ",5928\n",
        clean_csv(pd.DataFrame({"date": MONTHS, "y": MONTHLY["y"], "note": ""}))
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


@pytest.mark.parametrize("form", ["{0:%H:%M}-{1:%H:%M}", "{0:%H:%M}", "{1:%H:%M}", "hh_{2}"])
def test_parts_of_the_day_as_headers(read, form):
    times = pd.date_range("2024-09-12", periods=48 * 5, freq="30min")
    headers = [form.format(time, time + HOUR / 2, n) for n, time in enumerate(times[:48])]
    days = pd.DataFrame(counting(times).reshape(5, 48), times[::48].strftime("%d/%m/%Y"), headers)
    assert_counts(read(days.rename_axis("Giorno").to_csv(sep=";", decimal=",")), times)


@pytest.mark.parametrize(
    "spell",
    [
        lambda h: f"{h}h-{h + 1}h",
        lambda h: f"{h:02}-{h + 1:02}h",
        lambda h: f"{h % 12 or 12}{'ap'[h >= 12]}m",
        lambda h: f"{h % 12 or 12} {'AP'[h >= 12]}M - {(h + 1) % 12 or 12} {'AP'[11 <= h < 23]}M",
    ],
)
def test_hours_as_headers_make_one_series(read, spell):
    rows = [",".join([f"{day:%Y-%m-%d}", *map(str, range(24))]) for day in DAYS[:9]]
    found = read(lines(",".join(["date", *map(spell, range(24))]), *rows))
    assert found.shape == (9 * 24, 1)
    assert (found.iloc[:, 0] == found.index.hour).all()
