"""`make setup`: check the system, then install the pinned versions into .venv.

It runs before anything is installed, and must be able to refuse an old Python.
"""

from __future__ import annotations

import ctypes.util
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

OLDEST_PYTHON, NEWEST_PYTHON, OLDEST_MACOS, OLDEST_GLIBC = (3, 11), (3, 13), (14,), (2, 28)
TORCH_INDEX = "https://download.pytorch.org/whl/cpu"
_LIBOMP = ["/opt/homebrew/opt/libomp/lib", "/opt/local/lib/libomp", f"{sys.base_prefix}/lib"]
_VENV, _PINS = Path(".venv"), Path("requirements.txt")


class System(NamedTuple):
    python: tuple[int, ...]
    name: str
    processor: str
    #: Of macOS, or of Linux's glibc. Empty if it has neither.
    version: tuple[int, ...]
    has_libomp: bool = True


def this_system() -> System:
    is_mac = platform.system() == "Darwin"
    library, version = ("", platform.mac_ver()[0]) if is_mac else platform.libc_ver()
    numbers = version.split(".")[:2] if version and library in ("", "glibc") else []
    has_libomp = not is_mac or bool(
        ctypes.util.find_library("omp") or any(Path(f, "libomp.dylib").exists() for f in _LIBOMP)
    )
    python, name = sys.version_info[:2], platform.system()
    return System(python, name, platform.machine(), tuple(map(int, numbers)), has_libomp)


def refusal(system: System) -> str | None:
    """Why previsio cannot be installed there, and what to do. None if it can."""
    if not OLDEST_PYTHON <= system.python <= NEWEST_PYTHON:
        return (
            f"previsio needs Python {_dotted(OLDEST_PYTHON)} to {_dotted(NEWEST_PYTHON)}, and this "
            f"is {_dotted(system.python)}. Name another: make setup PYTHON=python3.11"
        )
    if system.name == "Darwin":
        if system.processor != "arm64" or system.version < OLDEST_MACOS:
            return (
                f"PyTorch needs macOS {_dotted(OLDEST_MACOS)} or later on Apple silicon, with a "
                "Python built for arm64. Use those, or Linux in a container."
            )
        if not system.has_libomp:
            return "XGBoost needs libomp. Run `brew install libomp`, and then `make setup` again."
    elif system.name != "Linux":
        return f"previsio runs on Linux and macOS, not on {system.name}. On Windows, use WSL 2."
    elif system.processor not in ("x86_64", "aarch64") or system.version < OLDEST_GLIBC:
        return (
            f"PyTorch needs Linux on x86-64 or ARM64, with glibc {_dotted(OLDEST_GLIBC)} or later. "
            "Use one such as Debian 10 or Ubuntu 20.04, or a later one."
        )
    return None


def install_cpu_torch(pip: list[str], pin: str) -> bool:
    """From where pip looks already, or else from PyTorch's index. False if neither has it."""
    command = [*pip, "install", "--quiet", "--no-compile", "--no-deps", f"{pin}+cpu"]
    if subprocess.run(command, capture_output=True).returncode == 0:
        return True
    if _is_offline(pip):
        return False
    index = os.environ.get("PREVISIO_TORCH_INDEX") or TORCH_INDEX
    print(f"Taking the CPU build of torch from {index}", flush=True)
    from_index = [*command, "--index-url", index, "--retries", "1", "--timeout", "30"]
    return subprocess.run(from_index).returncode == 0


def install_torch(pip: list[str], pin: str) -> None:
    """PyPI's build is for CUDA on Linux, and for the CPU on macOS."""
    if sys.platform == "linux":
        if install_cpu_torch(pip, pin):
            return
        print("No CPU build of torch was found. PyPI's adds about 5 GB, for CUDA.", flush=True)
    _install(pip, "--no-deps", pin)


def main() -> None:
    if reason := refusal(this_system()):
        sys.exit(f"error: {reason}")
    print(f"Installing into {_VENV}, which takes a few minutes.", flush=True)
    _run([sys.executable, "-m", "venv", str(_VENV)])
    pip = [str(_VENV / "bin/python"), "-m", "pip"]
    pins = [line for line in _PINS.read_text().splitlines() if line and not line.startswith("#")]
    (torch,) = (pin for pin in pins if pin.startswith("torch=="))
    pins.remove(torch)

    # Every version is pinned, so parts can install at once. The next call adds what they lack,
    # and reports any failure.
    with ThreadPoolExecutor() as pool:
        with_torch = pool.submit(install_torch, pip, torch)
        for half in (0, 1):
            some = [*pip, "install", "--quiet", "--no-compile", "--no-deps", *pins[half::2]]
            pool.submit(subprocess.run, some, capture_output=True)
        with_torch.result()
    _install(pip, "--requirement", str(_PINS))
    _install(pip, "--no-deps", "--editable", ".")
    with (_VENV / "bin/activate").open("a") as script:
        script.write("export MLFLOW_DISABLE_TELEMETRY=true\n")


def _is_offline(pip: list[str]) -> bool:
    """Whether previsio or pip has been told to keep off the network."""
    if os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0"):
        return True
    listed = subprocess.run([*pip, "config", "list"], capture_output=True, text=True).stdout
    settings = (line.partition("=") for line in listed.lower().splitlines())
    return any(
        key.endswith(".no-index") and value.strip("'") in ("1", "true", "yes", "on")
        for key, _, value in settings
    )


def _install(pip: list[str], *arguments: str) -> None:
    _run([*pip, "install", "--quiet", "--no-compile", *arguments])


def _run(command: list[str]) -> None:
    if subprocess.run(command).returncode:
        sys.exit(
            "error: the install failed, as shown above. Mend that, and run `make setup` again."
        )


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


if __name__ == "__main__":
    main()
