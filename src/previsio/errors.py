"""Errors that a user can fix. They are shown as a message, without a traceback."""


class PrevisioError(Exception):
    """Bad input or a missing resource. The message gives the place and the fix."""

    exit_code = 1


class DataUnavailableError(PrevisioError):
    """Real data is neither in a mirror nor at its public address."""

    # `make run` falls back to the demo on this code, and on no other.
    exit_code = 3
