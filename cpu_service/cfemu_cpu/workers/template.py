"""On Linux, workers are forks of this process, which has imported all that they need. See `cfemu_shared.forks`."""

import os
import signal
from contextlib import suppress
from typing import NoReturn

from cfemu_shared import forks


def main() -> NoReturn:
    with forks.preparing() as control:
        from cfemu_cpu.workers.child import work
        from cfemu_cpu.workers.player import warm_up

        # What a scheme prints goes to the CPU's log.
        os.dup2(2, 1)
        warm_up()
    workers = forks.serve(control, lambda _: work)
    # The CPU is gone. This also ends a worker that is stuck in code that never lets go of the GIL.
    for pid in workers:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    main()
