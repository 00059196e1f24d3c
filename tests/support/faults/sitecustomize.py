"""Loaded by each Python process of a test that puts this folder on PYTHONPATH.

Just before the $FAULT_COUNT-th file whose path holds $FAULT_AT is put in place, it runs
$FAULT_COMMAND. Then it kills DVC, the stage and its tracker, like a power cut.
"""

import os
import signal
import subprocess
import sys

_seen = []


def _cause_fault(event, arguments):
    if event != "os.rename" or os.environ["FAULT_AT"] not in str(arguments[1]):
        return
    _seen.append(arguments[1])
    if len(_seen) != int(os.environ.get("FAULT_COUNT", "1")):
        return
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(os.environ.get("FAULT_COMMAND", ":"), shell=True, env=clean)
    os.killpg(0, signal.SIGKILL)


sys.addaudithook(_cause_fault)
