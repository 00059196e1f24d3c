"""Run `python script.py` and `dvc` in a fork of a process that has imported their libraries.

On the tests' small data, a new process would spend most of its time on those imports. The project's
own code is not among them, so each command still imports it afresh, from its own folder.
"""

import multiprocessing
import os
import runpy
import shlex
import sys
from pathlib import Path
from tempfile import NamedTemporaryFile

PROJECT = Path(__file__).resolve().parents[2]
SERVER, FORK = multiprocessing.get_context("forkserver"), multiprocessing.get_context("fork")
SERVER.set_forkserver_preload(["tests.support.libraries"])


def can_run(command):
    return command[0] == "dvc" or (command[0] == "python" and str(command[1]).endswith(".py"))


def run(command, folder, variables):
    """Run `command` in `folder` with this environment, and return its exit code and output."""
    with NamedTemporaryFile("r") as output:
        arguments = [str(word) for word in command], str(folder), variables, output.name
        (process := SERVER.Process(target=_start, args=arguments)).start()
        process.join()
        return process.exitcode, output.read()


def _start(command, folder, variables, output):
    os.setsid()  # Some tests kill the whole group.
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    sys.stdout, sys.stderr = (os.fdopen(n, "w", 1, closefd=False) for n in (1, 2))
    extra = [path for path in variables.get("PYTHONPATH", "").split(os.pathsep) if path]
    sys.path[:] = ["", *extra, *(path for path in sys.path if Path(path).resolve() != PROJECT)]
    # So that a stage's tracker is warm too.
    multiprocessing.get_context = lambda method=None, get=multiprocessing.get_context: (
        FORK if method == "spawn" else get(method)
    )
    _enter(folder, variables)
    for hook in (Path(path, "sitecustomize.py") for path in extra):
        if hook.exists():
            exec(hook.read_text(), {})
    if command[0] == "dvc":
        _run_dvc(command)
    _run_script(command, folder, variables)


def _enter(folder, variables):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)


def _run_script(command, folder, variables):
    _enter(folder, variables)
    sys.argv, sys.path[0] = command[1:], os.path.dirname(os.path.abspath(command[1]))
    if variables.get("TRACES"):
        sys.argv.insert(0, str(Path(__file__).with_name("tracing.py")))
    runpy.run_path(sys.argv[0], run_name="__main__")


def _run_dvc(command):
    import dvc.cli
    import dvc.stage.run
    import psutil
    from dvc.stage.exceptions import StageCmdFailedError

    def run_stage(executable, cmd, cwd, env, **_):
        (process := FORK.Process(target=_run_script, args=(shlex.split(cmd), cwd, env))).start()
        process.join()
        if process.exitcode:
            raise StageCmdFailedError(cmd, process.exitcode)

    def cmdline(process, dvc_pid=os.getpid(), real=psutil.Process.cmdline):  # noqa: B008
        """Report DVC's command line for this process, since a stage reads its flags there."""
        return command if process.pid == dvc_pid else real(process)

    dvc.stage.run._run, psutil.Process.cmdline, sys.argv = run_stage, cmdline, command
    sys.exit(dvc.cli.main(command[1:]))
