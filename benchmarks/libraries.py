"""What loky and urllib3 do when left to themselves, beside what previsio builds on them."""

import os
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import requests
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from benchmarks.measure import measure_module, show
from previsio.runtime.errors import PrevisioError
from previsio.sources.http import Limits, download

#: The trees in each of a map's eight tasks.
MAPS = {"short": 5, "long": 500}
#: A first reply as its status, body and announced length; and the requests that are right for it.
FAULTS = {
    "HTTP 503": (503, b"", 0, 2),
    "a reply cut short": (200, b"da", 4, 2),
    "a daily quota": (429, b'{"reason": "Daily limit"}', 25, 1),
}


def boost(trees: int) -> None:
    import xgboost

    rows = np.random.default_rng(0).normal(size=(20_000, 15))
    xgboost.train({"nthread": 1}, xgboost.DMatrix(rows, rows[:, 0] * rows[:, 1]), trees)


def run_map(side: str, size: str) -> None:
    import xgboost  # noqa: F401  The caller of a map has its library already.
    from loky import get_reusable_executor

    from previsio.runtime.parallel import parallel_map

    items = [MAPS[size]] * 8
    if side == "previsio":
        parallel_map(boost, items, "tasks")
    else:
        list(get_reusable_executor().map(boost, items))


def requests_sent(fetch, status: int, body: bytes, length: int) -> int:
    replies = [(status, body, length), *[(200, b"data", 4)] * 3]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            status, body, length = replies.pop(0)
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        with suppress(PrevisioError, requests.RequestException):
            fetch(f"http://127.0.0.1:{server.server_port}")
        server.shutdown()
    return 4 - len(replies)


def main() -> None:
    sides = ("previsio", "loky's pool")
    show(
        [
            {"map": size, "by": side, **measure_module("libraries", side, size)}
            for size in MAPS
            for side in sides
        ],
        "libraries_maps",
    )

    os.environ |= {"PREVISIO_OFFLINE": "0", "no_proxy": "127.0.0.1"}
    session = requests.Session()
    session.mount("http://", HTTPAdapter(max_retries=Retry(3, status_forcelist=[429, 503])))
    limits = Limits(1000, retries=3, backoff_seconds=0)
    fetchers = {"previsio": lambda url: download(url, "file", limits), "urllib3": session.get}
    show(
        [
            {"fault": name, "right": right}
            | {side: requests_sent(fetch, *reply) for side, fetch in fetchers.items()}
            for name, (*reply, right) in FAULTS.items()
        ],
        "libraries_retries",
    )


if __name__ == "__main__":
    run_map(*sys.argv[1:]) if sys.argv[1:] else main()
