"""Errors that a user can fix, shown as a message without a traceback, and safe printing."""

import json
import os
import shlex
import sys
from collections.abc import Callable
from importlib.util import find_spec


class PrevisioError(Exception):
    """Bad input or a missing resource. The message gives the place and the fix."""

    exit_code = 1


class DataUnavailableError(PrevisioError):
    """Real data that is neither in a mirror nor at its public address."""

    # `make run` falls back to the demo on this code, and on no other.
    exit_code = 3


class MachineError(PrevisioError):
    """A fault of the disk or the cluster. It says nothing about the model being tried."""


class ModelError(PrevisioError):
    """A fault of a user's own model, or of every trial of a sweep. The other models go on."""


class DivergedError(PrevisioError):
    """A network with no epoch of finite validation loss. In a study, its row says so."""

    def __str__(self) -> str:
        return "The network diverged. Lower training.learning_rate in params.yaml."


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise a PrevisioError with the command that installs `extra`, if a module is missing.

    `purpose` starts the message, as in "The pretrained model". `modules` are top-level import
    names, which are looked up and not imported.
    """
    if all(find_spec(module) for module in modules):
        return
    raise PrevisioError(
        f"{purpose} needs previsio's extra '{extra}', which is not installed. "
        f"Run: {_format_install_command(extra)}"
    )


def _format_install_command(extra: str) -> str:
    """Return the pip command that adds `extra` from where previsio was installed (PEP 610).

    previsio is not on PyPI, so its bare name could install somebody else's package.
    """
    from importlib.metadata import distributions  # These are slow to import.
    from urllib.request import url2pathname

    records = (package.read_text("direct_url.json") for package in distributions(name="previsio"))
    origin = json.loads(next(filter(None, records), "{}"))
    url = origin.get("url", "")
    if "vcs_info" in origin:
        url = f"{origin['vcs_info']['vcs']}+{url}@{origin['vcs_info']['commit_id']}"
    if not url:
        return f"pip install 'path/to/previsio[{extra}]'"
    if url.startswith("file://"):
        requirement = f"{url2pathname(url.removeprefix('file://'))}[{extra}]"
    else:
        requirement = f"previsio[{extra}] @ {url}"
    editable = "-e " if origin.get("dir_info", {}).get("editable") else ""
    return f"pip install {editable}{shlex.quote(requirement)}"


def run_reporting_errors(action: Callable[[], None]) -> None:
    """Call `action`. If the user can fix what stops it, exit with a message and no traceback."""
    try:
        action()
    except PrevisioError as error:
        print(f"error: {make_printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_code)
    except BrokenPipeError:
        _silence_closed_streams()
        sys.exit(141)  # As the shell reports a program that a closed pipe has stopped.
    except OSError as error:
        sys.exit(f"error: {error}. Check the path, its permissions and the free disk space.")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)


def print_lines(*lines: str) -> None:
    """Print to standard output, and go on working if the pipe is closed, as by `head`."""
    try:
        for line in lines:
            print(make_printable(line), flush=True)
    except BrokenPipeError:
        _silence_closed_streams()


def _silence_closed_streams() -> None:
    """Point standard output at the null device, and standard error too if it is the same pipe.

    Python flushes both streams as it ends, and would complain of the closed pipe again.
    """
    descriptors = [1, 2] if os.path.sameopenfile(1, 2) else [1]
    with open(os.devnull, "w") as null_device:
        for descriptor in descriptors:
            os.dup2(null_device.fileno(), descriptor)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    print(f"warning: {message}", file=sys.stderr)


def make_printable(text: str) -> str:
    """Replace control characters, and those that the terminal cannot encode, with "?".

    Messages quote users' files, whose text must not steer the terminal.
    """
    plain = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return plain.encode(encoding, "replace").decode(encoding)
