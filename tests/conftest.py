import gc
import os
import socket
import subprocess
import sys
import threading
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from previsio.sources.pinned import find_mirror
from tests.support import warm

gc.set_threshold(100_000)  # Imports make millions of objects, which it would walk many times.
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

PROJECT = Path(__file__).resolve().parent.parent
MIRROR = find_mirror(PROJECT / "../shared/data")

# No test may reach a real host or the user's own MLflow store.
os.environ |= {"PREVISIO_OFFLINE": "1", "MLFLOW_DISABLE_TELEMETRY": "true", "DVC_NO_ANALYTICS": "1"}
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
for variable in ("MLFLOW_TRACKING_URI", "DVC_ROOT", "PREVISIO_MIRROR", "PREVISIO_TRACK_LATER"):
    os.environ.pop(variable, None)
for role in ("AUTHOR", "COMMITTER"):
    os.environ |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test@example.invalid"}


def pytest_collection_modifyitems(items):
    """Run the slow files first, so that neither process is left with one at the end.

    A file is taken to be slower the more of its tests start commands, through the fixture `run`.
    """
    commands_by_file = Counter(item.path for item in items if "run" in item.fixturenames)
    items.sort(key=lambda item: (-commands_by_file[item.path], item.path))


# The system gives ports from 32768 up to whoever asks for any, so one that is free there can be
# taken before a test's server binds it. Each pytest process has its own block below that range.
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_unused_ports = iter(range(20_000 + 100 * _worker, 20_000 + 100 * (_worker + 1)))


def free_port():
    for port in _unused_ports:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("No port is free.")


@pytest.fixture(scope="session")
def project():
    return PROJECT


@pytest.fixture(scope="session")
def mirrored():
    """Return a function that gives a pinned file's path, or skips the test if no mirror has it."""

    def find(name):
        if MIRROR is None or not (MIRROR / name).is_file():
            pytest.skip(f"{name} is not in a mirror")
        return MIRROR / name

    return find


@pytest.fixture(scope="session")
def run():
    """Run a command of this environment, and return all that it printed.

    With `cold`, it is a new process even where a warm one would do.
    """

    def call(folder, *command, check=True, cold=False, **variables):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, **variables}
        if warm.can_run(command) and not cold:
            code, output = warm.run(command, folder, variables)
        else:
            done = subprocess.run(
                command,
                cwd=folder,
                env=variables,
                text=True,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Some tests kill the whole group.
            )
            code, output = done.returncode, done.stdout
        assert (code == 0) == check, output
        assert "Traceback" not in output, output
        return output

    return call


@pytest.fixture
def loopback(monkeypatch):
    """Allow requests, for a test that gives them only addresses of its own servers."""
    monkeypatch.delenv("PREVISIO_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def serve(loopback):
    """Start a server on loopback that gives one answer, and return its address.

    It first answers with the statuses of `first`. `log` gets the path of each request.
    """
    servers = []

    def start(body, status=200, length=None, headers=(), first=(), log=None):
        statuses, log = list(first), [] if log is None else log

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                log.append(self.path)
                self.send_response(statuses.pop(0) if statuses else status)
                self.send_header("Content-Length", str(length or len(body)))
                for header in headers:
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}/file"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="session")
def demand():
    """Make a long table of six-hourly series that follow the day, the week and `heat`."""

    def make(days=140, series=4, seed=0):
        random = np.random.default_rng(seed)
        times = pd.date_range("2021-01-04", periods=4 * days, freq="6h")
        heat = random.normal(0, 1, len(times))
        shape = np.array([0.6, 1.0, 1.3, 1.1])[times.hour // 6] * np.where(
            times.day_of_week > 4, 0.7, 1
        )
        tables = [
            pd.DataFrame(
                {
                    "unique_id": f"{8001 + number:05}",
                    "ds": times,
                    "y": 10.0 ** (1 + number % 4)
                    * shape
                    * np.exp(0.1 * heat + random.normal(0, 0.03, len(times))),
                    "heat": heat,
                    "humidity": random.normal(size=len(times)),
                }
            )
            for number in range(series)
        ]
        return pd.concat(tables, ignore_index=True)

    return make
