"""`make setup`: which systems it refuses, and where it takes torch from, on loopback indexes."""

import os
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from zipfile import ZipFile

import pip
import pytest

from scripts.install import System, detect_system, explain_unsupported, install_torch

LINUX = System((3, 11), "Linux", "x86_64", (2, 36))
MAC = System((3, 13), "Darwin", "arm64", (15, 1))
CPU, CUDA = "9.9+cpu", "9.9"


@pytest.mark.parametrize(
    ("system", "fix"),
    [
        (LINUX._replace(python=(3, 10)), "PYTHON=python3.11"),
        (LINUX._replace(python=(3, 15)), "Python 3.11 to 3.13"),
        (LINUX._replace(version=(2, 17)), "glibc 2.28"),
        (LINUX._replace(version=()), "glibc 2.28"),
        (LINUX._replace(name="Windows", processor="AMD64"), "WSL 2"),
        (MAC._replace(processor="x86_64"), "Apple silicon"),
        (MAC._replace(version=(13, 6)), "macOS 14"),
        (MAC._replace(has_libomp=False), "brew install libomp"),
    ],
)
def test_a_system_that_cannot_work_is_told_what_to_do(system, fix):
    assert fix in explain_unsupported(system)


def test_the_others_are_accepted():
    for system in (LINUX, LINUX._replace(processor="aarch64"), MAC):
        assert explain_unsupported(system) is None
    assert detect_system().version > (0,)


@pytest.fixture
def index(tmp_path):
    """Start an index with these versions of torch. Return its address and the list of requests."""
    servers = []

    def start(*versions):
        folder, asked = tmp_path / f"index_{len(servers)}", []
        (folder / "torch").mkdir(parents=True)
        for version in versions:
            about = f"torch-{version}.dist-info"
            with ZipFile(folder / f"torch/torch-{version}-py3-none-any.whl", "w") as wheel:
                wheel.writestr("build.txt", version)
                wheel.writestr(f"{about}/RECORD", "")
                wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
                wheel.writestr(
                    f"{about}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}"
                )

        class Handler(SimpleHTTPRequestHandler):
            def log_message(self, *_):
                asked.append(self.path)

        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        servers.append(server)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}", asked

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, PyPI's build is for the CPU")
@pytest.mark.parametrize(
    ("usual", "pytorchs", "offline", "taken", "asks_pytorch"),
    [
        ([CUDA, CPU], [CPU], None, CPU, False),
        ([CUDA], [CPU], None, CPU, True),
        ([CUDA], [], None, CUDA, True),
        ([CUDA], [CPU], "PREVISIO_OFFLINE", CUDA, False),
        ([CUDA], [CPU], "PIP_NO_INDEX", CUDA, False),
    ],
)
def test_torch_comes_from_pip_then_from_pytorch_then_from_pypi(
    index, loopback, tmp_path, monkeypatch, usual, pytorchs, offline, taken, asks_pytorch
):
    (pypi, _), (pytorch, asked) = index(*usual), index(*pytorchs)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    # pip alone, as in a new environment. It would read every other package's metadata.
    (tmp_path / "site").mkdir()
    (tmp_path / "site/pip").symlink_to(pip.__path__[0])
    settings = {
        "PYTHONPATH": str(tmp_path / "site"),
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PIP_NO_CACHE_DIR": "1",
        "PIP_INDEX_URL": pypi,
        "PIP_TARGET": str(tmp_path / "installed"),
        "PREVISIO_TORCH_INDEX": pytorch,
    }
    if offline:
        settings |= {offline: "1", "PIP_FIND_LINKS": str(tmp_path / "index_0/torch")}
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    install_torch([sys.executable, "-S", "-m", "pip"], "torch==9.9")
    assert (tmp_path / "installed/build.txt").read_text() == taken
    assert bool(asked) == asks_pytorch
