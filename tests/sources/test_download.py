import hashlib
import time
from dataclasses import replace
from email.utils import formatdate

import pytest

from previsio.runtime.errors import DataUnavailableError, PrevisioError
from previsio.sources import pinned
from previsio.sources.http import Limits, download
from previsio.sources.pinned import PinnedFile, find_mirror
from tests.conftest import free_port

BODY = bytes(range(256)) * 1000
FILE = PinnedFile(
    "table.zip", "http://127.0.0.1:9/", len(BODY), hashlib.sha256(BODY).hexdigest(), ""
)


@pytest.fixture
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


def test_downloads_when_the_mirror_lacks_the_file(downloads, serve, tmp_path):
    pinned.fetch([replace(FILE, url=serve(BODY))], tmp_path / "raw", tmp_path, downloads)
    assert (tmp_path / "raw/table.zip").read_bytes() == BODY


def test_a_mirror_needs_no_network(downloads, tmp_path):
    (tmp_path / "table.zip").write_bytes(BODY)
    pinned.require_reachable([FILE], tmp_path / "raw", tmp_path, downloads)
    pinned.fetch([FILE], tmp_path / "raw", tmp_path, downloads)
    assert (tmp_path / "raw/table.zip").read_bytes() == BODY


@pytest.mark.parametrize(
    ("body", "length"),
    [(BODY[:-1], None), (BODY[:999], len(BODY)), (b"x" + BODY[1:], None), (BODY + b"x", None)],
    ids=["truncated", "cut connection", "altered", "too long"],
)
def test_a_bad_download_is_named_and_leaves_the_good_file(downloads, serve, tmp_path, body, length):
    (tmp_path / "table.zip").write_bytes(BODY)
    with pytest.raises(PrevisioError, match=r"table\.zip fails its checksum"):
        pinned.fetch([replace(FILE, url=serve(body, length=length))], tmp_path, None, downloads)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [BODY]


def test_an_altered_mirror_leaves_nothing(downloads, tmp_path):
    (tmp_path / "table.zip").write_bytes(BODY[:100])
    with pytest.raises(PrevisioError, match=r"table\.zip fails its checksum"):
        pinned.fetch([FILE], tmp_path / "raw", tmp_path, downloads)
    assert not (tmp_path / "raw").exists()


def test_a_refusal_says_how_to_supply_the_file(downloads, serve, tmp_path):
    with pytest.raises(DataUnavailableError, match=r"(?s)HTTP 404.*PREVISIO_MIRROR"):
        pinned.require_reachable(
            [replace(FILE, url=serve(b"", status=404))], tmp_path, None, downloads
        )


def test_offline_does_not_use_a_server_that_would_answer(downloads, serve, tmp_path, monkeypatch):
    file = replace(FILE, url=serve(BODY))
    monkeypatch.setenv("PREVISIO_OFFLINE", "1")
    with pytest.raises(DataUnavailableError, match="PREVISIO_OFFLINE"):
        pinned.fetch([file], tmp_path, None, downloads)


def test_the_mirror_variable_wins_over_the_default(tmp_path, monkeypatch):
    assert find_mirror(tmp_path) == tmp_path
    assert find_mirror(tmp_path / "absent") is None
    monkeypatch.setenv("PREVISIO_MIRROR", str(tmp_path / "chosen"))
    assert find_mirror(tmp_path) == tmp_path / "chosen"


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ("soon", [2, 4, 8]),
        ("5", [5, 5, 8]),
        (lambda: formatdate(time.time() + 60, usegmt=True), [60] * 3),
    ],
    ids=["unreadable", "seconds", "a date"],
)
def test_waits_double_and_honour_retry_after(serve, monkeypatch, asked, expected):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    url = serve(b"", 503, headers=[("Retry-After", asked() if callable(asked) else asked)])
    with pytest.raises(PrevisioError, match="HTTP 503, 4 times"):
        download(url, "file", Limits(10, retries=3))
    assert waits == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_host_is_waited_for_and_asked_for_each_file_once(
    serve, tmp_path, downloads, monkeypatch, status
):
    waits, asked = [], []
    monkeypatch.setattr("time.sleep", waits.append)
    url = serve(BODY, headers=[("Retry-After", "7")], first=[status], log=asked)
    files = [replace(FILE, url=url)]
    pinned.require_reachable(files, tmp_path, None, downloads)
    for folder in ("raw", "again"):
        pinned.fetch(files, tmp_path / folder, None, downloads)
        assert (tmp_path / folder / "table.zip").read_bytes() == BODY
    assert (waits, len(asked)) == ([7], 2)

    (downloads / FILE.sha256).write_bytes(b"damaged")
    pinned.fetch(files, tmp_path, None, downloads)
    assert ((tmp_path / "table.zip").read_bytes(), len(asked)) == (BODY, 3)


def test_with_no_network_it_does_not_wait(loopback, tmp_path, downloads, monkeypatch):
    monkeypatch.setattr("time.sleep", pytest.fail)
    file = replace(FILE, url=f"http://127.0.0.1:{free_port()}/")
    with pytest.raises(DataUnavailableError, match="cannot be reached"):
        pinned.require_reachable([file], tmp_path, None, downloads)
