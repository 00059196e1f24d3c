"""The one way to the network: timeouts, bounded retries, a size cap and progress."""

import os
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass

import requests
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from previsio.runtime.errors import PrevisioError
from previsio.runtime.progress import progress

_CONNECT_SECONDS, _CHUNK_BYTES, _LONGEST_WAIT, _MINUTE_QUOTA_WAIT = 5, 1 << 16, 120, 61


class RequestError(PrevisioError):
    """Its message is the cause and the fix, without the name of what was asked for."""


class _PassingError(RequestError):
    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


@dataclass(frozen=True)
class Limits:
    max_bytes: int
    timeout_seconds: float = 30
    retries: int = 0
    backoff_seconds: float = 2
    #: Return what arrived of a cut or overlong reply, for a checksum to judge.
    accept_cut: bool = False


def is_offline() -> bool:
    return os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0")


def download(
    url: str, label: str, limits: Limits, headers: Mapping[str, str] | None = None
) -> bytes:
    """urllib3's `Retry` counts the attempts and sets the waits, but is not left to send them.

    It would not repeat a reply that is cut short, and would repeat one over a daily quota.
    """
    if is_offline():
        raise RequestError("PREVISIO_OFFLINE forbids the network. Unset it to fetch.")
    retry = Retry(limits.retries, backoff_factor=limits.backoff_seconds, backoff_max=_LONGEST_WAIT)
    while True:
        try:
            return _attempt(url, label, limits, headers)
        except _PassingError as error:
            if not retry.total or error.wait > _LONGEST_WAIT:
                tries = f", {len(retry.history) + 1} times" if retry.history else ""
                raise RequestError(
                    f"{error}{tries}. Check the connection, or try later."
                ) from error
            retry = retry.increment()
            # urllib3 would send its first retry at once.
            wait = max(error.wait, retry.get_backoff_time(), limits.backoff_seconds)
            print(f"{label}: {error}. Trying again in {wait:.0f} s.", flush=True)
            time.sleep(wait)


def _attempt(url: str, label: str, limits: Limits, headers: Mapping[str, str] | None) -> bytes:
    timeout = (min(_CONNECT_SECONDS, limits.timeout_seconds), limits.timeout_seconds)
    body = bytearray()
    try:
        with requests.get(url, headers=headers, stream=True, timeout=timeout) as response:
            for chunk in progress(response.iter_content(_CHUNK_BYTES), label):
                body += chunk
                if len(body) > limits.max_bytes:
                    break
    except requests.exceptions.ChunkedEncodingError as error:
        if not limits.accept_cut:
            raise _PassingError("the connection was cut before the reply ended") from error
    except requests.RequestException as error:
        raise _PassingError(f"its address cannot be reached ({type(error).__name__})") from error
    if not response.ok:
        raise _refusal(response, body[:2000].decode(errors="replace"))
    if len(body) > limits.max_bytes and not limits.accept_cut:
        raise RequestError(
            f"the reply is larger than the limit of {limits.max_bytes:,} bytes. If that is right, "
            "raise services.max_megabytes in params.yaml."
        )
    return bytes(body)


def _refusal(response: requests.Response, body: str) -> RequestError:
    given = re.search(r'"(?:reason|message)"\s*:\s*"((?:[^"\\]|\\.)*)"', body)
    reason, status = given[1][:300] if given else "", response.status_code
    cause = f"its address answers HTTP {status}" + (f" ({reason})" if reason else "")
    if status == 429 and reason.startswith(("Daily", "Hourly")):
        clears = "at 00:00 UTC" if reason.startswith("Daily") else "on the hour"
        return RequestError(f"{cause}. The quota clears {clears}: run again then.")
    if status == 429 or status >= 500:
        for_quota = _MINUTE_QUOTA_WAIT if reason.startswith("Minutely") else 0
        return _PassingError(cause, _asked_wait(response) or for_quota)
    return RequestError(f"{cause}. Check the dates, codes and addresses that were asked for.")


def _asked_wait(response: requests.Response) -> float | None:
    """The seconds of `Retry-After`, which may be given as a date."""
    try:
        return Retry().get_retry_after(response.raw)
    except InvalidHeader:
        return None
