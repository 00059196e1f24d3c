"""From a file to its bytes, and from delimited text to a grid of cells."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import pandas as pd

from previsio.runtime.errors import PrevisioError

MAX_BYTES = 1_000_000_000
_SAMPLE_LINES, _SAMPLE_BYTES = 300, 2_000_000
_DELIMITERS = ["\t", ";", ",", "|"]
_BYTE_ORDER_MARKS = {
    b"\xef\xbb\xbf": "utf-8-sig",
    b"\xff\xfe\x00\x00": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}


def unpacked(path: Path) -> bytes:
    """The file's content, out of its zip or gzip."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise PrevisioError(f"{path} {problem}. Give the path of a table.")
    try:
        with path.open("rb") as file:
            start = file.read(4)
            file.seek(0)
            if start.startswith(b"\x1f\x8b"):
                content = gzip.GzipFile(fileobj=file).read(MAX_BYTES + 1)
            elif start == b"PK\x03\x04":
                content = _from_zip(path)
            else:
                content = file.read(MAX_BYTES + 1)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise PrevisioError(f"{path} cannot be unpacked ({error}). Get a whole copy.") from error
    if len(content) > MAX_BYTES:
        raise PrevisioError(f"{path} holds more than {MAX_BYTES:,} bytes. Split it by series.")
    return content


def _from_zip(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise PrevisioError(f"{path} unpacks to more than {MAX_BYTES:,} bytes. Split it.")
        names = [
            name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)
        ]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return path.read_bytes()
        tables = [
            name for name in names if re.search(r"\.(csv|tsv|xlsx?|ods|parquet)$", name, re.I)
        ]
        if len(chosen := tables or names) != 1:
            raise PrevisioError(f"{path} holds {', '.join(chosen) or 'nothing'}. Unzip one table.")
        return archive.read(chosen[0])


def decoded(content: bytes, path: Path, named: str | None, notes: list[str]) -> str:
    encoding = named or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        # Western text has few accented letters in a row, and none that also read as UTF-8.
        if encoding or re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", content[:_SAMPLE_BYTES]):
            line = content.count(b"\n", 0, error.start) + 1
            raise PrevisioError(
                f"{path}, line {line}: this is not {encoding or 'UTF-8 or Windows-1252'} text. "
                "Save the file as UTF-8, or name its encoding with --encoding."
            ) from error
        text = content.decode("cp1252", errors="replace")
        notes.append("The file is not UTF-8, so it was read as Windows-1252. See --encoding.")
    except (LookupError, ValueError) as error:
        raise PrevisioError(f"'{named}' is not an encoding. Write one such as cp1252.") from error
    if "\0" in text[:10_000]:
        raise PrevisioError(f"{path} is not a table. Give CSV, TSV, xlsx, Parquet or JSON.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.I):
        raise PrevisioError(f"{path} is a web page, not a table. Download it again in a browser.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[:200:2], content[1:200:2]
    if even.count(0) + odd.count(0) > len(even) // 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def text_cells(text: str, path: Path) -> tuple[pd.DataFrame, str]:
    """One row per line, and the delimiter."""
    sample = text[:_SAMPLE_BYTES].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    try:
        widths = {
            mark: [len(row) for row in csv.reader(sample, delimiter=mark)] for mark in _DELIMITERS
        }
    except csv.Error as error:
        raise PrevisioError(f"{path} is not CSV ({error}). Check its quotes.") from error

    def agreement(mark: str) -> float:
        counts = Counter(width for width in widths[mark] if width > 1)
        # Rounding lets a semicolon win over the decimal commas in the same lines.
        return round(2 * max(counts.values(), default=0) / len(sample) + 0.2)

    delimiter = max(_DELIMITERS, key=agreement)
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            names=range(max([1, *widths[delimiter]])),
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise PrevisioError(
            f"{path}: {reason}. Check that line's delimiters and quotes."
        ) from error
    return cells.fillna(""), delimiter
