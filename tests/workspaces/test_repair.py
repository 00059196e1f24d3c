"""The claims on files that a killed DVC leaves."""

import os
import signal
import subprocess
import sys

import yaml

from previsio.workspaces.repair import release_dead_claims

DVC = [sys.executable, "-m", "dvc"]


def test_a_running_dvc_keeps_its_claim_and_a_killed_one_loses_it_before_it_is_reaped(tmp_path):
    def repro(given):
        return subprocess.run(
            [*DVC, "repro"], cwd=tmp_path, input=given, capture_output=True, text=True
        )

    (tmp_path / ".dvc").mkdir()
    (tmp_path / ".dvc/config").write_text("[core]\nno_scm = true\ncheck_update = false\n")
    stage = {"cmd": "echo waiting && cat > out.txt", "outs": ["out.txt"]}
    (tmp_path / "dvc.yaml").write_text(yaml.safe_dump({"stages": {"copy": stage}}))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*DVC, "repro"], cwd=tmp_path, start_new_session=True, **pipes) as first:
        assert "waiting\n" in first.stdout
        release_dead_claims(tmp_path)
        assert "is busy" in repro("too early").stderr

        os.killpg(first.pid, signal.SIGKILL)
        os.waitid(os.P_PID, first.pid, os.WEXITED | os.WNOWAIT)
        release_dead_claims(tmp_path)
        assert repro("resumed").returncode == 0
    assert (tmp_path / "out.txt").read_text() == "resumed"
