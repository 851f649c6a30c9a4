"""A template is a process that has done its imports, and forks on request. The forks start at once, and share memory.

It takes requests on a socket. Each begins with a number, and each answer is one: 0, a job and two pipes ask for a fork
and get its process id, and such an id gets the exit status of that fork. Its first message says that it is ready.

Only on Linux: Windows cannot fork, and on macOS the system's libraries do not survive it.
"""

import gc
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple, NoReturn, Protocol

CAN_FORK = sys.platform == "linux"

_NUMBER = struct.Struct("<q")
_MOST_JOB_BYTES = 2**16
_LOOK_EVERY_S = 0.05

# What a fork does, given the pipe to read and the pipe to write.
Work = Callable[[int, int], NoReturn]


class Process(Protocol):
    def kill(self) -> None: ...

    def wait(self) -> object: ...


class Fork(NamedTuple):
    """It leads a process group. Nobody else gets its id until `wait` has given its exit status.

    That status is None if the template has died.
    """

    pid: int
    to_it: IO[bytes]
    from_it: IO[bytes]
    wait: Callable[[], int | None]


class Forker:
    """Has a template, and replaces it if it dies. `start` starts one with that socket as its standard input."""

    def __init__(self, start: Callable[[socket.socket], Process]) -> None:
        self._lock, self._start = threading.Lock(), start
        self._template = _Template(start)
        self._is_closed = False

    def wait_until_ready(self) -> None:
        """`fork` waits too, but should not be interrupted."""
        self._living_template().wait_until_ready()

    def fork(self, job: bytes = b"") -> Fork:
        template = self._living_template()
        (its_input, to_it), (from_it, its_output) = os.pipe(), os.pipe()
        try:
            pid = template.ask(0, job, [its_input, its_output])
            if pid is None:
                raise ChildProcessError("the process that it is forked from has ended")
        except BaseException:
            os.close(to_it)
            os.close(from_it)
            raise
        finally:
            os.close(its_input)
            os.close(its_output)
        return Fork(pid, os.fdopen(to_it, "wb"), os.fdopen(from_it, "rb"), lambda: template.ask(pid, b"", []))

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._template.close()

    def _living_template(self) -> "_Template":
        with self._lock:
            if not self._is_closed and self._template.has_ended:
                self._template.close()
                self._template = _Template(self._start)
            return self._template


class _Template:
    def __init__(self, start: Callable[[socket.socket], Process]) -> None:
        self._lock = threading.RLock()
        self._control, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = start(theirs)
        self._is_ready = False

    @property
    def has_ended(self) -> bool:
        return hangs_up(self._control.fileno(), within_s=0)

    def wait_until_ready(self) -> None:
        """Or until it has ended."""
        with self._lock, suppress(OSError):
            if not self._is_ready:
                self._control.recv(_NUMBER.size)
                self._is_ready = True

    def ask(self, number: int, job: bytes, pipes: list[int]) -> int | None:
        """None if it has ended."""
        with self._lock, suppress(OSError):
            self.wait_until_ready()
            socket.send_fds(self._control, [_NUMBER.pack(number) + job], pipes)
            if answer := self._control.recv(_NUMBER.size):
                return int(_NUMBER.unpack(answer)[0])
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with self._lock:
            self._control.close()


def new_python(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """On any system. `options` are those of `Popen`."""
    return subprocess.Popen(
        # -P keeps a `secrets.py` in the working directory from standing in for Python's.
        [sys.executable, "-P", "-u", "-m", module, *arguments],
        # Ctrl-C then reaches only this process, which stops its children itself.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


def hangs_up(descriptor: int, within_s: float | None) -> bool:
    """Whether the other end of a pipe or socket is closed by then."""
    watch = select.poll()
    watch.register(descriptor, select.POLLHUP)
    return bool(watch.poll(None if within_s is None else 1e3 * within_s))


@contextmanager
def preparing() -> Iterator[socket.socket]:
    """In a template, around its imports. Yields the socket for `serve`, and ends the process if its owner dies."""
    control = socket.socket(fileno=os.dup(0))
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    # By a timer, since a process that forks must have no thread.
    signal.signal(signal.SIGALRM, lambda *_: os._exit(0) if hangs_up(control.fileno(), within_s=0) else None)
    signal.setitimer(signal.ITIMER_REAL, _LOOK_EVERY_S, _LOOK_EVERY_S)
    with lasting_objects():
        yield control
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Around large imports, whose objects live as long as the process. Not for a library's caller.

    Searching them for garbage takes a fifth of the imports' time, and would give each fork a copy of them.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


def serve(control: socket.socket, work_of: Callable[[bytes], Work]) -> set[int]:
    """In a template, until its owner is gone. Returns the ids of the forks that are left.

    `work_of` gets each job before the fork, so what it imports is there for later ones too.
    """
    forks: set[int] = set()
    with suppress(ConnectionError):
        control.sendall(_NUMBER.pack(0))
        while True:
            request, pipes, _, _ = socket.recv_fds(control, _NUMBER.size + _MOST_JOB_BYTES, 2)
            if not request:
                break
            (pid,) = _NUMBER.unpack_from(request)
            if pid:
                forks.remove(pid)
                answer = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            else:
                answer = _fork(work_of(request[_NUMBER.size :]), pipes, control)
                forks.add(answer)
            control.sendall(_NUMBER.pack(answer))
    return forks


def _fork(work: Work, pipes: list[int], control: socket.socket) -> int:
    pid = os.fork()
    if not pid:
        control.close()
        work(*pipes)
    # Its owner learns of it only after this, so it has its group before it is told to do anything.
    os.setpgid(pid, pid)
    for pipe in pipes:
        os.close(pipe)
    return pid
