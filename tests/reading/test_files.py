"""Unpacking a file, and decoding short texts on which a guess by statistics would go wrong.

All data is generated.
"""

import gzip
import io
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.reading import files
from previsio.reading.files import decode_text
from tests.reading.samples import (
    CLEAN,
    FEW_ROWS,
    WIDE,
    assert_is_clean,
    clean_csv,
    lines,
    read_task,
)

NAMES = ["Gràcia", "Peñíscola", "Müller Straße", "Paral·lel", "€", "°C", "m³", "ÖÄÜ", "¿nº", "a"]
PATH = Path("file.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("form", ["{0};date\n", "date,{0}\n2024-01-01,0.5\n", "{0}\t1/2/2024\t7\n"])
def test_western_names_come_back_from_each_encoding(encoding, form):
    for text in (form.format(name) * count for name in NAMES for count in (1, 2, 40)):
        assert decode_text(text.encode(encoding), PATH, None, []) == text


def test_another_alphabet_needs_its_encoding_named():
    text = "name,y\nМосква,1\n"  # noqa: RUF001
    with pytest.raises(PrevisioError, match=r"line 2: .*--encoding"):
        decode_text(text.encode("cp1251"), PATH, None, [])
    assert decode_text(text.encode("cp1251"), PATH, "cp1251", []) == text


PACKINGS = {
    "clean": clean_csv(),
    "byte-order mark": clean_csv().encode("utf-8-sig"),
    "utf-16": clean_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": clean_csv().encode("utf-16-le"),
    "windows": clean_csv(lineterminator="\r\n").encode("cp1252"),
    "gzip": gzip.compress(clean_csv().encode()),
}


@pytest.mark.parametrize("name", PACKINGS)
def test_a_files_encoding_and_packing_change_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, PACKINGS[name]))


def test_workbooks_parquet_zips_and_wide_tables(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["see the next sheet"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, index=False, startrow=2, startcol=1)
    CLEAN.set_index("data").to_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.xlsx", "folder/a.xlsx")
        archive.writestr("__MACOSX/._a.xlsx", "")
    for name in ("a.xlsx", "a.parquet", "a.zip"):
        assert_is_clean(read_task(tmp_path, None, name))
    assert_is_clean(read_task(tmp_path, clean_csv(WIDE), wide=True))
    codes = read_task(tmp_path, clean_csv(WIDE.rename(columns={"Gràcia": "08002"})))
    assert codes.panel.ids == ["08001", "08002"]


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip"])
def test_a_file_of_empty_lines_is_refused_before_it_is_unpacked(read, monkeypatch, packing):
    monkeypatch.setattr(files, "MAX_EMPTY_BYTES", 1_500_000)
    content = lines("date,kwh", *FEW_ROWS).encode() + b" ,\n" * 1_000_000
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    content = {"plain": content, "gzip": gzip.compress(content), "zip": packed.getvalue()}[packing]
    with pytest.raises(PrevisioError, match="bytes of empty lines"):
        read(content)
