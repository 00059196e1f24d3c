"""The one way to the network: timeouts, exponential backoff, a size cap and progress."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

import requests
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from previsio.runtime.environment import is_offline
from previsio.runtime.errors import PrevisioError
from previsio.runtime.progress import print_status, show_progress

_CONNECT_SECONDS = 5
_CHUNK_BYTES = 1 << 16
#: In seconds. If a service asks for a longer wait, the user is told to try later.
_LONGEST_WAIT = 120
#: In seconds: just long enough for a quota by the minute to clear.
_MINUTE_QUOTA_WAIT = 61
#: A reply has its timeout, and more time as it grows.
_SLOWEST_BYTES_A_SECOND = 10_000
#: Open-Meteo has sent HTTP 200 by the time that it writes this.
_STREAMING_FAULT = b"Unexpected error while streaming data"


class RequestError(PrevisioError):
    """A failed request. Its message has the cause and the fix, but not what was asked for."""


class _TransientError(RequestError):
    """A fault that a retry may cure, after at least `wait` seconds."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class ForbiddenError(RequestError):
    """HTTP 403, which is also how a service answers a key whose plan is too small."""

    def __init__(self, cause: str, fix: str = "") -> None:
        fix = fix or "Check any key that you gave, and that its plan allows this."
        super().__init__(f"{cause}. {fix}")
        self.cause = cause


class UnreachableError(RequestError):
    """A host that cannot be reached, so that other requests to it would fail too."""


@dataclass(frozen=True)
class Limits:
    """How large and slow a reply may be, and how often it is asked for again."""

    max_bytes: int
    timeout_seconds: float = 30
    retries: int = 0
    backoff_seconds: float = 2
    #: Return what arrived of a cut or overlong reply, for a checksum to judge.
    accept_cut: bool = False
    #: Whether to try again when there is no connection at all.
    waits_for_network: bool = True


def download(
    url: str, label: str, limits: Limits, headers: Mapping[str, str] | None = None
) -> bytes:
    """Return the body of a GET request, retrying transient faults, or raise a RequestError.

    `label` names it in the progress. urllib3's `Retry` sets the waits, but is not left to send the
    requests: it would not repeat a reply cut short, and would repeat one over a daily quota.
    """
    if is_offline():
        raise UnreachableError("PREVISIO_OFFLINE forbids the network. Unset it to fetch.")
    retry = Retry(limits.retries, backoff_factor=limits.backoff_seconds, backoff_max=_LONGEST_WAIT)
    while True:
        try:
            return _download_once(url, label, limits, headers)
        except _TransientError as error:
            if not retry.total or error.wait > _LONGEST_WAIT:
                tries = f", {len(retry.history) + 1} times" if retry.history else ""
                raise RequestError(
                    f"{error}{tries}. Check the connection, or try later."
                ) from error
            retry = retry.increment()
            # urllib3 would send its first retry at once.
            wait = max(error.wait, retry.get_backoff_time(), limits.backoff_seconds)
            print_status(f"{label}: {error}. Trying again in {wait:.0f} s.")
            time.sleep(wait)


def _download_once(
    url: str, label: str, limits: Limits, headers: Mapping[str, str] | None
) -> bytes:
    """Make one GET request and return its body, within a deadline that grows with its size.

    A fault that a retry may cure raises a _TransientError, and any other a RequestError. `label`
    names the request in the progress bar.
    """
    body = bytearray()
    started_at = time.monotonic()
    arrivals: SimpleQueue[requests.Response | bytes | Exception] = SimpleQueue()
    # A read only times out after silence, so this thread waits for the reply as a whole.
    Thread(target=_stream_reply, args=(url, limits, headers, arrivals), daemon=True).start()

    def wait_for_arrival() -> Any:
        """Return the thread's next item: the response, then each chunk, and b"" at the end.

        Raise the thread's error if it sent one, or an UnreachableError once the deadline has
        passed.
        """
        allowed = _CONNECT_SECONDS + limits.timeout_seconds + len(body) / _SLOWEST_BYTES_A_SECOND
        try:
            arrival = arrivals.get(timeout=max(started_at + allowed - time.monotonic(), 0))
        except Empty:
            cause = f"its reply was not whole after {allowed:.0f} s"
            raise UnreachableError(f"{cause}. Check the connection, or try later.") from None
        if isinstance(arrival, Exception):
            raise arrival
        return arrival

    try:
        response: requests.Response = wait_for_arrival()
        for chunk in show_progress(iter(wait_for_arrival, b""), label):
            body += chunk
    except requests.exceptions.ChunkedEncodingError as error:
        if not limits.accept_cut:
            raise _TransientError("the connection was cut before the reply ended") from error
    except (requests.RequestException, UnicodeEncodeError) as error:
        cause = f"its address cannot be reached ({type(error).__name__})"
        if not limits.waits_for_network and _is_connection_failure(error):
            raise UnreachableError(f"{cause}. Check the connection.") from None
        raise _TransientError(cause) from None
    if response.status_code == HTTPStatus.ACCEPTED:
        raise _TransientError(
            "its query is still running (HTTP 202)", _read_retry_after(response) or 0
        )
    if _STREAMING_FAULT in body[-300:]:
        raise _TransientError("the service timed out while it answered")
    if not response.ok:
        text = body[:2000].decode(errors="replace")
        for secret in (headers or {}).values():
            text = text.replace(secret, "...")
        raise _classify_refusal(response, text)
    if len(body) > limits.max_bytes and not limits.accept_cut:
        raise RequestError(
            f"the reply is larger than the limit of {limits.max_bytes:,} bytes. If that is right, "
            "raise services.max_megabytes in params.yaml."
        )
    return bytes(body)


def _stream_reply(
    url: str,
    limits: Limits,
    headers: Mapping[str, str] | None,
    arrivals: SimpleQueue[requests.Response | bytes | Exception],
) -> None:
    """Make a GET request in this thread, and pass what comes to the queue `arrivals`.

    The response goes first, then each chunk of its body, and then b"" to mark the end. An exception
    is put on the queue, and not raised. Reading stops once the body exceeds `limits.max_bytes`.
    """
    timeout = (min(_CONNECT_SECONDS, limits.timeout_seconds), limits.timeout_seconds)
    size = 0
    try:
        with requests.get(url, headers=headers, stream=True, timeout=timeout) as response:
            arrivals.put(response)
            for chunk in response.iter_content(_CHUNK_BYTES):
                arrivals.put(chunk)
                size += len(chunk)
                if size > limits.max_bytes:
                    break
        arrivals.put(b"")
    except Exception as error:
        arrivals.put(error)


def _is_connection_failure(error: Exception) -> bool:
    """Tell whether an error of `requests` means that no connection could be made at all."""
    return bool(error.args) and isinstance(error.args[0], MaxRetryError)


def _classify_refusal(response: requests.Response, body: str) -> RequestError:
    """Return the error to raise for a response with an HTTP error status.

    A busy or failing service (429, 5xx) gives a _TransientError, which is retried, unless an hourly
    or daily quota is used up. The message quotes any reason in the JSON `body`.
    """
    match = re.search(r'"(?:reason|message)"\s*:\s*"((?:[^"\\]|\\.)*)"', body)
    reason = match[1][:300] if match else ""
    status = response.status_code
    cause = f"its address answers HTTP {status}" + (f" ({reason})" if reason else "")
    if status == 429 and reason.startswith(("Daily", "Hourly")):
        clears = "at 00:00 UTC" if reason.startswith("Daily") else "on the hour"
        return RequestError(f"{cause}. The quota clears {clears}: run again then.")
    if status == 429 or status >= 500:
        quota_wait = _MINUTE_QUOTA_WAIT if reason.startswith("Minutely") else 0
        return _TransientError(cause, _read_retry_after(response) or quota_wait)
    if status == 403:
        return ForbiddenError(cause)
    if status == 401:
        return RequestError(f"{cause}. Check any key that you gave.")
    return RequestError(f"{cause}. Check the dates, codes and addresses that were asked for.")


def _read_retry_after(response: requests.Response) -> float | None:
    """Return the seconds to wait by the header `Retry-After`, which may be a date, or None."""
    try:
        return Retry().get_retry_after(response.raw)
    except InvalidHeader:
        return None
