"""How a command tells what it did: in words, quietly, or as one JSON object."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from previsio.runtime.errors import PrevisioError, printable, say

FORMAT, ALERT_EXIT_CODE = 1, 3
_MOST_ALERTS = 10


class Telling:
    def __init__(self, command: str | None, as_json: bool = False, quiet: bool = False) -> None:
        self._as_json, self._quiet = as_json, quiet
        #: The object's keys. Every run has them all, also one that fails.
        self.content: dict[str, Any] = {"format": FORMAT, "command": command, "error": None}
        self.content |= {"read": None, "last_forecast": None}
        lists = ("scores", "summary", "journal_scores", "notes", "verdict", "alerts", "files")
        self.content |= {key: [] for key in lists}

    @property
    def wants_scores(self) -> bool:
        return self._as_json

    def say(self, *lines: str, key: str | None = None) -> None:
        """With a `key`, the lines also go in the JSON."""
        if key:
            self.content[key] += lines
        if not self._as_json and not self._quiet:
            say(*lines)

    def alert(self, alerts: list[dict[str, str]]) -> None:
        """A quiet run still tells them, on stderr, so that cron sends them on."""
        self.content["alerts"] = alerts
        lines = [f"ALERT: {alert['message']}" for alert in alerts[:_MOST_ALERTS]]
        if (more := len(alerts) - _MOST_ALERTS) > 0:
            lines.append(f"And {more:,} smaller alert{'s' * (more > 1)}. --json lists them all.")
        self.say(*lines)
        if self._quiet and not self._as_json and lines:
            print(printable("\n".join(lines)), file=sys.stderr)

    def fail(self, message: str) -> None:
        self.content["error"] = {"message": message}

    def finish(self) -> None:
        if self._as_json:
            say(*json.dumps(self.content, indent=1, allow_nan=False).split("\n"))

    @contextmanager
    def around_the_work(self) -> Iterator[None]:
        """With JSON, whatever else is printed goes to stderr, such as by a user's model."""
        from previsio.runtime.progress import is_quiet

        token = is_quiet.set(self._quiet)
        try:
            with _stdout_as_stderr(self._as_json):
                yield
        except (Exception, KeyboardInterrupt) as error:
            is_explained = isinstance(error, PrevisioError | OSError)
            self.fail(str(error) if is_explained else repr(error))
            raise
        finally:
            is_quiet.reset(token)
            self.finish()


@contextmanager
def _stdout_as_stderr(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    stdout, kept = sys.stdout, os.dup(1)
    stdout.flush()
    os.dup2(2, 1)  # Helper processes inherit this.
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        sys.stdout = stdout
        os.dup2(kept, 1)
        os.close(kept)
