"""A map over several processes that end with their parent, however it ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import TypeVar

from threadpoolctl import threadpool_limits

from onebit.errors import OnebitError

T = TypeVar("T")


def map_in_processes(
    function: Callable[[int], T], numbers: range, processes: int
) -> Generator[T, None, None]:
    """`map`, in order, with one BLAS thread in each process. Close the iterator to stop early."""
    processes = min(processes, len(numbers))
    if processes <= 1:
        with threadpool_limits(1):
            yield from map(function, numbers)
        return
    # Spawned, because a fork would copy the locks that the progress bar's thread holds.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _start_child, (lifeline, function))
    try:
        with _interrupts_blocked():
            results = pool.map(function, numbers, chunksize=max(1, len(numbers) // 2000))
        yield from results
    except BrokenProcessPool as error:
        raise OnebitError(
            "A worker process died, perhaps for lack of memory. Try fewer --processes."
        ) from error
    finally:
        held_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Children inherit the block, so Ctrl-C cannot raise in one that is still starting."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_child(lifeline: Connection, _function: object) -> None:
    """The function comes along so that its libraries are loaded before their threads are capped."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()


def _exit_when_closed(lifeline: Connection) -> None:
    """Only the parent holds the other end, so this returns even after a kill -9."""
    lifeline.poll(None)
    os._exit(0)
