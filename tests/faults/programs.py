"""The `cfemu` command, as a user runs it against a deployment."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cfemu.testing.waiting import PATIENCE_S


@contextmanager
def started(*arguments: str, **settings: object) -> Iterator["subprocess.Popen[str]"]:
    """`settings` become `CFEMU_*` variables. The process is killed after the block."""
    variables = {f"CFEMU_{name.upper()}": str(value) for name, value in settings.items()}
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


def stopped(process: "subprocess.Popen[str]") -> str:
    """Ends a service as `docker stop` does, and returns its log."""
    process.terminate()
    return process.communicate(timeout=PATIENCE_S)[1]
