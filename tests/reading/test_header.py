"""Finding the table among titles, totals, footnotes and closing records. All data is generated."""

import pytest

from previsio import PrevisioError
from tests.reading.samples import (
    CLEAN,
    COUNTED,
    DAYS,
    ROWS,
    START,
    VALUES,
    assert_is_clean,
    clean_csv,
    lines,
    read_task,
)

SURROUNDINGS = {
    "sep line": "sep=;\n" + clean_csv(sep=";"),
    "titles": "Consum elèctric\nExportat,2024-03-05\n\n" + clean_csv(),
    "padded titles": "Consum elèctric,,\nExportat,2024-03-05,\n,,\n" + clean_csv(),
    "units line": clean_csv().replace("kwh\n", "kwh\n,,kWh\n"),
    "empty rows": clean_csv().replace("\n0", "\n,,\n\n0", 40),
    "totals": clean_csv() + "TOTAL,,99999999\n\nFont: Ajuntament\n",
    "header case": clean_csv().replace("barri,data,kwh", " BARRI , Data ,KWh "),
    "joined files": clean_csv(CLEAN[:100]) + clean_csv(CLEAN[100:]),
    "row numbers": clean_csv(index=True),
    "trailing delimiter": clean_csv().replace("\n", ",\n"),
}


@pytest.mark.parametrize("name", SURROUNDINGS)
def test_what_stands_around_the_table_changes_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, SURROUNDINGS[name]))


def test_open_meteos_download(tmp_path):
    content = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    content += "1.5,2.5,3.0,0,GMT,GMT\n\n"
    content += "time,temperature_2m (°C),rain (mm)\n" + "".join(
        f"2025-05-16T{h:02}:00,{h}.5,0.00\n" for h in range(20)
    )
    content += "2025-05-16T20:00,NaN,NaN\n\ntime,sunrise (iso8601)\n2025-05-16,2025-05-16T04:00\n"
    panel = read_task(tmp_path, content, target="temperature_2m").panel
    assert panel.y[:, 0].tolist() == [hour + 0.5 for hour in range(20)]


@pytest.mark.parametrize(("top", "rows"), [(["date,n"], ROWS), ([*START, "Nth day,n"], COUNTED)])
def test_the_names_are_found_above_first_rows_that_lack_their_value(read, top, rows):
    lacking = [row.partition(",")[0] + "," for row in rows[:2]]
    found = read(lines(*top, *lacking, *rows[2:]), target="n")["n"].dropna()
    assert found.to_dict() == dict(zip(DAYS[2:], VALUES[2:], strict=True))


def test_digits_of_another_script_in_the_last_row_are_no_count_of_lines(read):
    rows = [f"{row},{number}\uff11" for number, row in enumerate(ROWS)]
    assert read(lines("date,n,note", *rows), target="n").iloc[:, 0].tolist() == VALUES.tolist()


def test_a_last_row_with_a_slip_in_its_time_is_still_refused(read):
    with pytest.raises(PrevisioError, match=r"line 62.*is not a time"):
        read(lines("date,n", *ROWS, "2024-04-3O,60"))
