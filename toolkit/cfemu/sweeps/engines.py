"""An engine runs the tasks of a sweep: in this process, on the machine's cores, or on a Dask cluster.

Workers import this module first, so it stays light: they must be able to ignore Ctrl-C at once.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Self, TypeVar

from cfemu.interrupts import postponed, shielding_children
from cfemu_shared.errors import CfemuError, InputError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from cfemu.sweeps.tasks import Samples, Task

T = TypeVar("T")
Finished = Generator[tuple[int, "Samples"], None, None]

MOST_WORKERS = 1024
_CONNECT_S = 10
# The workers are the parallelism; BLAS threads in each would only contend.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")

_log = logging.getLogger(__name__)


class Engine:
    """Runs tasks in `workers` local processes, by default one a core, or on the Dask scheduler at `dask`.

    Use it in a `with` block, whose end stops the local workers.
    """

    def __init__(self, workers: int | None = None, dask: str | None = None) -> None:
        if workers is not None and (type(workers) is not int or not 1 <= workers <= MOST_WORKERS):
            raise InputError(f"workers: must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}")
        if dask is not None and not (isinstance(dask, str) and dask.strip()):
            raise InputError(f"dask: must be a scheduler's address, such as tcp://host:8786, not {dask!r}")
        if workers is not None and dask is not None:
            raise InputError("--workers cannot go with --dask: a cluster uses the workers that it has")
        self._workers, self._dask = workers, dask
        self._resources = ExitStack()
        self._pool: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool = None
        self._resources.close()

    def run(self, tasks: Sequence["Task"]) -> Finished:
        """Yields the index and the result of each task, as they finish."""
        if self._workers != 1:
            for task in {task.points: task for task in tasks}.values():
                task.require_portable()
        if self._dask is not None and tasks:
            return _on_cluster(tasks, self._dask.strip())
        outdated = bool(tasks) and not tasks[0].code.is_loaded
        return self.on_cores([task.compute for task in tasks], never_here=outdated)

    def on_cores(
        self, jobs: Sequence[Callable[[], T]], never_here: bool = False
    ) -> Generator[tuple[int, T], None, None]:
        """Runs jobs on this machine, and yields the index and the result of each. Later calls reuse the workers.

        One worker is this process, unless `never_here` asks for a new one, which imports the code that is on disk.
        """
        from loky import cpu_count

        workers = min(self._workers or cpu_count(), len(jobs))
        if self._pool is None and (workers > 1 or never_here):
            with postponed():
                self._pool = self._resources.enter_context(_processes(workers))
        if self._pool is None:
            yield from ((index, job()) for index, job in enumerate(jobs))
            return
        try:
            # The workers start with the first job, and could not ignore Ctrl-C until they have imported this module.
            with shielding_children():
                indices = {self._pool.submit(job): index for index, job in enumerate(jobs)}
            for future in as_completed(indices):
                yield indices.pop(future), future.result()
        except BrokenExecutor:
            raise CfemuError("a worker process died, perhaps for lack of memory: try fewer --workers") from None


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    # The standard library's pool runs the user's script again in each worker, so a script without a `__main__` guard,
    # or from standard input, breaks it. Its forks avoid that, but are unsafe beside a notebook's threads.
    from loky import ProcessPoolExecutor

    if os.name == "posix":
        # Starting this helper unblocks SIGINT, so loky must not be the one to do it, just before the first worker.
        resource_tracker.ensure_running()
    theirs, ours = multiprocessing.Pipe(duplex=False)
    with theirs, ours:
        pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(theirs,), env=_ONE_THREAD)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def _start_worker(parent: "Connection") -> None:
    """Makes a worker ignore Ctrl-C and end with its parent, whose pipe the system closes however that dies."""

    def exit_with_the_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_the_parent, daemon=True).start()


def _on_cluster(tasks: Sequence["Task"], address: str) -> Finished:
    from cfemu.sweeps.code import our_code

    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError('--dask needs Dask: pip install "cfemu[dask]"') from None
    try:
        # A client that is given a malformed address fails only when it closes.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"dask: {address!r} is not an address such as tcp://host:8786 ({error})") from None
    except OSError:
        raise CfemuError(f"no Dask scheduler answers at {address}") from None
    # Dask would log a traceback for each fault that is named below.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        try:
            # A worker that cannot import a task dies of it, so ask first. One that is gone does no harm.
            answers = client.run(our_code, on_error="return")
            for worker, answer in answers.items():
                if not isinstance(answer, str | OSError):
                    raise CfemuError(f"the Dask worker at {worker} cannot import cfemu: install it there")
            if not answers:
                _log.warning("the Dask scheduler at %s has no worker yet; waiting for one", address)
            indices = {client.submit(task.compute, pure=False): index for index, task in enumerate(tasks)}
            for future in distributed.as_completed(indices, loop=client.loop):
                yield indices.pop(future), future.result()
        except distributed.KilledWorker:
            raise CfemuError("a task killed several Dask workers: check their memory, and their cfemu") from None
        except RuntimeError as error:
            reason = str(error).partition(". ")[0]
            raise CfemuError(f"the cluster cannot run a task ({reason}). Its scheduler needs cfemu too") from None
        except (CancelledError, OSError):
            raise CfemuError(f"lost the Dask scheduler at {address}") from None
