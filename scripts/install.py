"""`make setup`: check the system, then install the pinned versions into .venv.

It runs before anything is installed, and must be able to refuse an old Python. With the argument
`uv`, that tool installs most packages. It is faster than pip, but is not the default, because it
ignores pip's settings, such as a mirror.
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

#: The systems for which every pinned version has a wheel.
OLDEST_PYTHON = (3, 11)
NEWEST_PYTHON = (3, 13)
OLDEST_MACOS = (14,)
OLDEST_GLIBC = (2, 28)
TORCH_INDEX = "https://download.pytorch.org/whl/cpu"
#: Where Homebrew, MacPorts and conda put the OpenMP library.
_LIBOMP_FOLDERS = [
    "/opt/homebrew/opt/libomp/lib",
    "/opt/local/lib/libomp",
    f"{sys.base_prefix}/lib",
]
_VENV = Path(".venv")
_PINS = Path("requirements.txt")
#: Python compiles a module when it is first imported, and most are never imported.
_PIP_INSTALL = ["install", "--quiet", "--no-compile"]


class System(NamedTuple):
    """What decides whether the pinned versions can be installed on a machine."""

    python: tuple[int, ...]
    name: str
    processor: str
    #: The version of macOS, or of Linux's glibc. Empty if the system has neither.
    version: tuple[int, ...]
    has_libomp: bool = True


def main(installer: str = "pip") -> None:
    """Install every pinned package and previsio itself. `installer` is "pip" or "uv"."""
    if reason := explain_unsupported(detect_system()):
        sys.exit(f"error: {reason}")
    if installer not in ("pip", "uv"):
        sys.exit(f"error: INSTALLER is pip or uv, not {installer}.")
    print(f"Installing into {_VENV}, which takes a few minutes.", flush=True)
    _run_or_exit([sys.executable, "-m", "venv", str(_VENV)])
    pip = [str(_VENV / "bin/python"), "-m", "pip"]
    pins = [line for line in _PINS.read_text().splitlines() if line and not line.startswith("#")]
    (torch_pin,) = (pin for pin in pins if pin.startswith("torch=="))
    pins.remove(torch_pin)

    # Every version is pinned, so groups of packages can be installed at the same time.
    with ThreadPoolExecutor() as pool:
        torch_job = pool.submit(install_torch, pip, torch_pin)
        if installer == "uv":
            _install_with_uv(pip, pins)
        else:
            for half in (pins[::2], pins[1::2]):
                command = [*pip, *_PIP_INSTALL, "--no-deps", *half]
                pool.submit(subprocess.run, command, capture_output=True)
        torch_job.result()
    # This adds whatever the groups still lack, and reports any failure.
    _run_or_exit([*pip, *_PIP_INSTALL, "--requirement", str(_PINS)])
    _run_or_exit([*pip, *_PIP_INSTALL, "--no-deps", "--no-build-isolation", "--editable", "."])
    with (_VENV / "bin/activate").open("a") as script:
        script.write("export MLFLOW_DISABLE_TELEMETRY=true\n")


def detect_system() -> System:
    """Describe the machine and the Python that run this script."""
    has_libomp = True
    if platform.system() == "Darwin":
        version = platform.mac_ver()[0]
        is_in_folder = any(Path(folder, "libomp.dylib").exists() for folder in _LIBOMP_FOLDERS)
        has_libomp = is_in_folder or bool(ctypes.util.find_library("omp"))
    else:
        c_library, version = platform.libc_ver()
        if c_library != "glibc":
            version = ""
    major_minor = tuple(int(number) for number in version.split(".")[:2] if number)
    return System(
        sys.version_info[:2], platform.system(), platform.machine(), major_minor, has_libomp
    )


def explain_unsupported(system: System) -> str | None:
    """Return why the pinned versions cannot work on `system`, and the fix. None if they can."""
    if not OLDEST_PYTHON <= system.python <= NEWEST_PYTHON:
        return (
            f"previsio needs Python {_format_version(OLDEST_PYTHON)} to "
            f"{_format_version(NEWEST_PYTHON)}, and this is {_format_version(system.python)}. "
            "Name another: make setup PYTHON=python3.11"
        )
    if system.name == "Darwin":
        if system.processor != "arm64" or system.version < OLDEST_MACOS:
            return (
                f"PyTorch needs macOS {_format_version(OLDEST_MACOS)} or later on Apple silicon, "
                "with a Python built for arm64. Use those, or Linux in a container."
            )
        if not system.has_libomp:
            return "XGBoost needs libomp. Run `brew install libomp`, and then `make setup` again."
    elif system.name != "Linux":
        return f"previsio runs on Linux and macOS, not on {system.name}. On Windows, use WSL 2."
    elif system.processor not in ("x86_64", "aarch64") or system.version < OLDEST_GLIBC:
        return (
            f"PyTorch needs Linux on x86-64 or ARM64, with glibc {_format_version(OLDEST_GLIBC)} "
            "or later. Use one such as Debian 10 or Ubuntu 20.04, or a later one."
        )
    return None


def install_torch(pip: list[str], pin: str) -> None:
    """Install torch's CPU build if one can be found, and otherwise PyPI's build.

    PyPI's is for CUDA on Linux, and for the CPU on macOS. `pip` is the command that starts pip, and
    `pin` is a requirement such as "torch==2.13.0".
    """
    if sys.platform == "linux":
        if _try_cpu_torch(pip, pin):
            return
        print("No CPU build of torch was found. PyPI's adds about 5 GB, for CUDA.", flush=True)
    _run_or_exit([*pip, *_PIP_INSTALL, "--no-deps", pin])


def _try_cpu_torch(pip: list[str], pin: str) -> bool:
    """Install torch's CPU build from pip's usual sources or PyTorch's index. Tell if it worked."""
    command = [*pip, *_PIP_INSTALL, "--no-deps", f"{pin}+cpu"]
    if subprocess.run(command, capture_output=True).returncode == 0:
        return True
    if _is_offline(pip):
        return False
    index = os.environ.get("PREVISIO_TORCH_INDEX") or TORCH_INDEX
    print(f"Taking the CPU build of torch from {index}", flush=True)
    from_index = [*command, "--index-url", index, "--retries", "1", "--timeout", "30"]
    return subprocess.run(from_index).returncode == 0


def _is_offline(pip: list[str]) -> bool:
    """Tell whether previsio or pip is set to keep off the network."""
    if os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0"):
        return True
    listing = subprocess.run([*pip, "config", "list"], capture_output=True, text=True).stdout
    settings = (line.partition("=") for line in listing.lower().splitlines())
    return any(
        key.endswith(".no-index") and value.strip("'") in ("1", "true", "yes", "on")
        for key, _, value in settings
    )


def _install_with_uv(pip: list[str], pins: list[str]) -> None:
    _run_or_exit([*pip, *_PIP_INSTALL, "--constraint", str(_PINS), "uv"])
    uv = str(_VENV / "bin/uv")
    _run_or_exit([uv, "pip", "install", "--quiet", "--no-deps", "--python", str(_VENV), *pins])


def _run_or_exit(command: list[str]) -> None:
    if subprocess.run(command).returncode:
        sys.exit(
            "error: the install failed, as shown above. Mend that, and run `make setup` again."
        )


def _format_version(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


if __name__ == "__main__":
    main(*sys.argv[1:])
