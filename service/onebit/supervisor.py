"""Starts child processes, restarts those that die, and never lets one outlive its parent."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from onebit.errors import OnebitError
from onebit.logs import log

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 10
_RESTART_GAP_SECONDS = 1

# One thread each: processes do not fight, and sums run in the same order inline and queued.
_ONE_BLAS_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


@dataclass
class _Child:
    name: str
    launch: Callable[[], subprocess.Popen[bytes]]
    process: subprocess.Popen[bytes]
    started: float


class Supervisor:
    """A context manager. On leaving, it stops the children, the first one started last.

    Inside it, SIGTERM acts like Ctrl-C.

    All children share the process group of a guard: a shell that waits on a pipe from this
    process. However this process ends, kill -9 included, the pipe closes and the guard kills the
    group. The separate group also keeps Ctrl-C from reaching Redis before the workers.
    """

    def __init__(self) -> None:
        if os.name != "posix":
            raise OnebitError("The service needs Linux or macOS. On Windows, use WSL or Docker.")
        self._children: list[_Child] = []

    def __enter__(self) -> Self:
        self._guard = _start_guard(group=0)
        self._group = self._guard.pid
        for number in _SIGNALS:
            signal.signal(number, signal.default_int_handler)
        return self

    def __exit__(self, *_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        _stop([child.process for child in self._children[1:]])
        _stop([child.process for child in self._children[:1]])
        self._guard.communicate()

    def start(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        descriptors: Sequence[int] = (),
    ) -> None:
        def launch() -> subprocess.Popen[bytes]:
            return subprocess.Popen(
                command,
                env={**os.environ, **_ONE_BLAS_THREAD, **environment},
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                process_group=self._group,
            )

        self._children.append(_Child(name, launch, launch(), time.monotonic()))

    def start_workers(self, count: int, environment: Mapping[str, str]) -> None:
        for _ in range(count):
            self.start("worker", python_module("onebit_worker.process"), environment)

    def wait_until(self, ready: Callable[[], bool]) -> None:
        """Wait during start-up, when a child that exits is a fault that a restart will not mend."""
        while not ready():
            for child in self._children:
                if child.process.poll() is not None:
                    raise OnebitError(
                        f"The {child.name} process exited with status {child.process.returncode} "
                        "while starting. Its last words, if any, are above."
                    )
            time.sleep(_POLL_SECONDS)

    def run(self) -> None:
        """Restart whatever dies, until a signal comes."""
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(_POLL_SECONDS)
                self._restart_the_dead()

    def _restart_the_dead(self) -> None:
        if self._guard.poll() is not None:
            self._replace_guard()
        for child in self._children:
            status = child.process.poll()
            if status is not None and time.monotonic() > child.started + _RESTART_GAP_SECONDS:
                log("warning", "process_restarted", process=child.name, status=status)
                child.process, child.started = child.launch(), time.monotonic()

    def _replace_guard(self) -> None:
        self._guard.communicate()
        try:
            self._guard = _start_guard(self._group)
        except PermissionError:  # The whole group has gone.
            self._guard = _start_guard(group=0)
            self._group = self._guard.pid


def python_module(name: str, *arguments: str) -> list[str]:
    """The command that runs a module. -P keeps files in the current folder from shadowing it."""
    return [sys.executable, "-P", "-m", name, *arguments]


def _start_guard(group: int) -> subprocess.Popen[bytes]:
    script = "trap '' HUP INT TERM; read line; kill -s KILL 0"
    return subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, process_group=group)


def _stop(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(0, deadline - time.monotonic()))
        process.kill()
        process.wait()
