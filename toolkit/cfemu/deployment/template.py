"""On Linux, local services are forks of this process, which has imported what they share. See `cfemu_shared.forks`."""

import json
import os
import sys
import traceback
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from cfemu.deployment.server import serve_the_launcher
from cfemu_shared import forks

_MODULES_OF_ALL = ("cfemu_shared.http.ports", "cfemu_shared.http.settings")
# The CPU has the longest way to go, so it is forked first, and these are imported while it loads Numba.
_MODULES_OF_HOSTS = ("cfemu.deployment.webserver", "cfemu_ap.app", "cfemu_ue.app")


def _work_of(job: bytes) -> forks.Work:
    role, variables = json.loads(job)
    if role != "cpu":
        with forks.lasting_objects():
            for module in _MODULES_OF_HOSTS:
                import_module(module)
    return partial(_become_a_service, role, variables)


def _become_a_service(role: str, variables: dict[str, str], input_fd: int, output_fd: int) -> NoReturn:
    status = 1
    try:
        os.environ.update(variables)
        for pipe, standard in ((input_fd, 0), (output_fd, 1)):
            os.dup2(pipe, standard)
            os.close(pipe)
        # All forks have one command line, so `ps` and `top` tell them apart by name.
        with suppress(OSError):
            Path("/proc/self/comm").write_text(f"cfemu-{role}")
        status = serve_the_launcher(role)
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 1
    except BaseException:
        traceback.print_exc()
    sys.stderr.flush()
    os._exit(status)


def main() -> NoReturn:
    with forks.preparing() as control:
        for module in _MODULES_OF_ALL:
            import_module(module)
    # Services that are left notice by themselves that the launcher is gone, and the CPU first closes its store.
    forks.serve(control, _work_of)
    os._exit(0)


if __name__ == "__main__":
    main()
