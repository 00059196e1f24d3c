"""Whether the user has forbidden the network."""

import os


def is_offline() -> bool:
    return os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0")
