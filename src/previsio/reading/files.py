"""From a file to its bytes, and from those to text."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from previsio.runtime.errors import PrevisioError

MAX_BYTES, MAX_EMPTY_BYTES = 1_000_000_000, 50_000_000
_SAMPLE_BYTES, _BLOCK_BYTES = 2_000_000, 1_000_000
#: What empty lines are made of. UTF-16 adds the zeros.
_FILLER = b' \t\r\n,;|"\0\xc2\xa0'
#: A block is empty if less than this share of it is anything else. A sparse table has more.
_LEAST_CONTENT = 0.005
_BINARY_STARTS = (b"PAR1", b"\xd0\xcf\x11\xe0")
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
                return b"".join(read_blocks(gzip.GzipFile(fileobj=file), path))
            if start == b"PK\x03\x04":
                return _from_zip(path)
            return b"".join(read_blocks(file, path))
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise PrevisioError(f"{path} cannot be unpacked ({error}). Get a whole copy.") from error


def read_blocks(
    file: IO[bytes] | BufferedIOBase, path: Path, is_streamed: bool = False
) -> Iterator[bytes]:
    """Yield a file's content, and refuse it as soon as it proves too large or mostly empty lines.

    A file that `is_streamed` is never held whole, so it may have any size.
    """
    size, empty_size, is_text = 0, 0, True
    while block := file.read(_BLOCK_BYTES):
        if not size:
            is_text = not block.startswith(_BINARY_STARTS)
        size += len(block)
        sample = block[::101]  # A prime, so that it does not keep step with the lines.
        if is_text and len(sample.translate(None, _FILLER)) < _LEAST_CONTENT * len(sample):
            empty_size += len(block)
        if empty_size > MAX_EMPTY_BYTES:
            raise PrevisioError(
                f"{path} holds more than {MAX_EMPTY_BYTES:,} bytes of empty lines and cells. "
                "Remove them, or export the table again."
            )
        if size > MAX_BYTES and not is_streamed:
            raise PrevisioError(f"{path} holds more than {MAX_BYTES:,} bytes. Split it by series.")
        yield block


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
        ] or [name for name in names if name.lower().endswith(".xml")]
        if len(chosen := tables or names) != 1:
            raise PrevisioError(f"{path} holds {', '.join(chosen) or 'nothing'}. Unzip one table.")
        with archive.open(chosen[0]) as member:
            return b"".join(read_blocks(member, path))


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
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[:200:2], content[1:200:2]
    if even.count(0) + odd.count(0) > len(even) // 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None
