"""How a command reports what it did: in words, quietly, or as one JSON object."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from previsio.runtime.errors import PrevisioError, make_printable, print_lines

_JSON_FORMAT = 1
_JSON_LISTS = (
    *("scores", "summary", "journal_scores", "notes", "verdict", "alerts", "acknowledged"),
    *("excess", "budget", "budget_progress", "events", "files"),
)
_MAX_ALERTS_PRINTED = 10


class Reporter:
    """The output of one command. It prints lines at once, or gathers them for `--json`."""

    def __init__(self, command: str | None, as_json: bool = False, quiet: bool = False) -> None:
        self.as_json = as_json
        self._quiet = quiet
        #: The JSON object. Every run has all its keys, also one that fails.
        self.content: dict[str, Any] = {
            "format": _JSON_FORMAT,
            "command": command,
            "error": None,
            "read": None,
            "last_forecast": None,
            **{key: [] for key in _JSON_LISTS},
        }

    def print_lines(self, *lines: str, key: str | None = None) -> None:
        """Print lines, unless the run is quiet or JSON. With a `key`, add them to the JSON too."""
        if key:
            self.content[key] += lines
        if not self.as_json and not self._quiet:
            print_lines(*lines)

    def print_notes(self, notes: list[str]) -> None:
        """Report what was found and assumed in the data."""
        self.print_lines(*notes, key="notes")

    def print_alerts(self, alerts: list[dict[str, Any]]) -> None:
        """Report the largest alerts. A quiet run prints them on stderr, so that cron sends them."""
        self.content["alerts"] = alerts
        lines = [f"ALERT: {alert['message']}" for alert in alerts[:_MAX_ALERTS_PRINTED]]
        omitted = len(alerts) - _MAX_ALERTS_PRINTED
        if omitted > 0:
            noun = "alerts" if omitted > 1 else "alert"
            lines.append(f"And {omitted:,} smaller {noun}. --json lists them all.")
        self.print_lines(*lines)
        if self._quiet and not self.as_json and lines:
            print(make_printable("\n".join(lines)), file=sys.stderr)

    def record_error(self, message: str) -> None:
        """Put the message of the error that ends the run in the JSON."""
        self.content["error"] = {"message": message}

    def print_json(self) -> None:
        """Print the JSON object, if it was asked for."""
        if self.as_json:
            print_lines(*json.dumps(self.content, indent=1, allow_nan=False).split("\n"))

    @contextmanager
    def capture_run(self) -> Iterator[None]:
        """Surround a command's work: silence progress if quiet, and end with the JSON if asked.

        With JSON, whatever else is printed, such as by a user's model, goes to stderr.
        """
        from previsio.runtime.progress import is_quiet

        token = is_quiet.set(self._quiet)
        try:
            with _redirect_stdout_to_stderr() if self.as_json else nullcontext():
                yield
        except (Exception, KeyboardInterrupt) as error:
            has_plain_message = isinstance(error, PrevisioError | OSError)
            self.record_error(str(error) if has_plain_message else repr(error))
            raise
        finally:
            is_quiet.reset(token)
            self.print_json()


@contextmanager
def _redirect_stdout_to_stderr() -> Iterator[None]:
    """Redirect both `sys.stdout` and its file descriptor, which helper processes inherit."""
    stdout = sys.stdout
    saved_descriptor = os.dup(1)
    stdout.flush()
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        sys.stdout = stdout
        os.dup2(saved_descriptor, 1)
        os.close(saved_descriptor)
