"""Step 1: unpack a file within limits of size, and decode its text with charset-normalizer."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO

import charset_normalizer

from previsio.runtime.errors import PrevisioError

#: A file that is held whole may be so large.
MAX_BYTES = 1_000_000_000
#: More empty lines than this are a faulty export, and slow to parse.
MAX_EMPTY_BYTES = 50_000_000
_SAMPLE_CHARACTERS = 2_000_000
_BLOCK_BYTES = 1_000_000
#: What empty lines are made of. UTF-16 adds the zeros.
_FILLER = b' \t\r\n,;|"\0\xc2\xa0'
#: A block is empty if less than this share of it is anything else. A sparse table has more.
_LEAST_CONTENT = 0.005
_BINARY_STARTS = (b"PAR1", b"\xd0\xcf\x11\xe0")
#: The candidates for text with zero bytes, and for text without.
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_NARROW_ENCODINGS = ["utf_16", "utf_8", "cp1252"]
#: What another alphabet, or a stretch of UTF-8, looks like when it is read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|Ã[^\x00-\x7fÀ-ÿ]")


def unpack_file(path: Path) -> bytes:
    """Return a file's bytes, decompressed if it is a gzip or a zip that holds one table.

    A workbook (xlsx or ods) is a zip too, but is returned whole. Raise `PrevisioError` if the file
    is missing or damaged, holds more than `MAX_BYTES`, or has more than `MAX_EMPTY_BYTES` of empty
    lines and cells.
    """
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
                return _unzip_table(path)
            return b"".join(read_blocks(file, path))
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise PrevisioError(f"{path} cannot be unpacked ({error}). Get a whole copy.") from error


def decode_text(content: bytes, path: Path, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text with Unix line ends, in the `encoding` named or else the one found.

    Refuse binary content. `path` is used only in messages, and `notes` gets a line for the user if
    the text is read as Windows-1252.
    """
    if encoding:
        text = _decode_as_named(content, path, encoding)
    else:
        text = _decode_as_detected(content, path, notes)
    if "\0" in text[:10_000]:
        raise PrevisioError(f"{path} is not a table. Give CSV, TSV, xlsx, Parquet or JSON.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_blocks(
    file: IO[bytes] | BufferedIOBase, path: Path, is_streamed: bool = False
) -> Iterator[bytes]:
    """Yield an open file's bytes in blocks, and refuse it as soon as it passes a limit.

    The limits are `MAX_BYTES` in all, and `MAX_EMPTY_BYTES` of empty lines and cells. A file that
    `is_streamed` is never held whole, so only the second applies. `path` is for messages.
    """
    size = 0
    empty_size = 0
    is_text = True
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


def _unzip_table(path: Path) -> bytes:
    """Return the bytes of the one table in a zip, or the whole file if the zip is a workbook.

    Hidden files are ignored. Refuse a zip with no table or several, or one that unpacks to more
    than `MAX_BYTES`.
    """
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


def _decode_as_named(content: bytes, path: Path, encoding: str) -> str:
    """Decode with the user's `encoding`, or raise an error that gives the first bad line."""
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise _encoding_error(f"{path}, line {line}", encoding) from error
    except (LookupError, ValueError) as error:
        raise PrevisioError(
            f"'{encoding}' is not an encoding. Write one such as cp1252."
        ) from error


def _encoding_error(place: str, encoding: str) -> PrevisioError:
    """Return the error for text that is not in `encoding`. `place` names the file and line."""
    return PrevisioError(
        f"{place}: this is not {encoding} text. Save the file as UTF-8, or name its encoding with "
        "--encoding."
    )


def _decode_as_detected(content: bytes, path: Path, notes: list[str]) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and refuse text that comes out garbled.

    Most bytes are valid Windows-1252, so another alphabet shows only as runs of odd letters. `path`
    is for messages, and `notes` is told if Windows-1252 is used.
    """
    is_wide = b"\0" in content[:200]
    # A table is not prose, so the library's statistics misjudge it. They get a sample only to tell
    # the byte order. Otherwise the first candidate that decodes the whole file wins.
    match = charset_normalizer.from_bytes(
        content,
        cp_isolation=_WIDE_ENCODINGS if is_wide else _NARROW_ENCODINGS,
        steps=1,
        chunk_size=512 if is_wide else 1,
        threshold=10,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise PrevisioError(
            f"{path} is not a table, or not UTF-8, UTF-16 or Windows-1252 text. Give CSV, TSV, "
            "xlsx, Parquet or JSON, and name another encoding with --encoding."
        )
    text = str(match)
    if match.encoding == "cp1252":
        if garbled := _GARBLED.search(text, 0, _SAMPLE_CHARACTERS):
            line = text.count("\n", 0, garbled.start()) + 1
            raise _encoding_error(f"{path}, line {line}", "UTF-8 or Windows-1252")
        notes.append("The file is not UTF-8, so it was read as Windows-1252. See --encoding.")
    return text
