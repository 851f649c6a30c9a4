"""The `cfemu` command, as a user runs it against a deployment."""

import io
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from unittest.mock import patch

import psutil
import pytest

from cfemu.cli.commands import run_command
from cfemu.testing.waiting import PATIENCE_S


@contextmanager
def started(*arguments: str, **settings: object) -> Iterator["subprocess.Popen[str]"]:
    """`settings` become `CFEMU_*` variables. The process is killed after the block."""
    variables = _variables(settings)
    command, pipe = [sys.executable, "-m", "cfemu", *arguments], subprocess.PIPE
    with subprocess.Popen(command, env=os.environ | variables, stdout=pipe, stderr=pipe, encoding="utf-8") as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*arguments: str, **settings: object) -> tuple[int, str, str]:
    """Exit status, standard output and standard error."""
    with started(*arguments, **settings) as process:
        out, err = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in err
    return process.returncode, out, err


def called(*arguments: str, **settings: object) -> tuple[int, str, str]:
    """As `finished`, but in this process, which spares the imports. Not for a command that serves or gets signals."""
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.dict(os.environ, _variables(settings)),
        patch.object(sys, "argv", ["cfemu", *arguments]),
        # Warnings go to standard error only where nobody has set up logging, and pytest has.
        patch.object(logging.getLogger("cfemu"), "handlers", [logging.StreamHandler(err)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        run_command()
    return int(ending.value.code or 0), out.getvalue(), err.getvalue()


def services_of(pid: int) -> dict[str, psutil.Process]:
    """One of each role that a command has started. On Linux they are forks of its child, and have names."""
    children = psutil.Process(pid).children()
    if sys.platform != "linux":
        return {child.cmdline()[-1]: child for child in children}
    return {fork.name().removeprefix("cfemu-"): fork for template in children for fork in template.children()}


def stopped(process: "subprocess.Popen[str]") -> str:
    """Ends a service as `docker stop` does, and returns its log."""
    process.terminate()
    return process.communicate(timeout=PATIENCE_S)[1]


def _variables(settings: dict[str, object]) -> dict[str, str]:
    return {f"CFEMU_{name.upper()}": str(value) for name, value in settings.items()}
