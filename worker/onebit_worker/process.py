"""One long-lived RQ worker. A supervisor runs it as `python -m onebit_worker.process`."""

import signal
import threading
import time
from contextlib import closing, suppress

from redis import RedisError
from rq import SimpleWorker
from rq.serializers import JSONSerializer

from onebit.logs import log
from onebit.settings import Settings
from onebit.startup import prepare_process
from onebit.store.connection import check_writable, connect, explain
from onebit.store.queue import JobQueue
from onebit.store.store import Store
from onebit_worker import task

_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class Worker(SimpleWorker):
    """Does not fork, so prepared matrices and compiled kernels last from job to job."""

    exponential_backoff_factor = 1.0

    def _install_signal_handlers(self) -> None:
        """A handler would wait for native code to return. A thread takes the signals instead."""

    def subscribe(self) -> None:
        """RQ's commands cannot stop a solve; the lease does that."""


def main() -> None:
    settings = prepare_process()
    store = Store(settings)
    runner = task.Runner(store)
    task.runner.set(runner)

    def exit_on_signal() -> None:
        signal.sigwait(_SIGNALS)
        runner.exit()

    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    threading.Thread(target=exit_on_signal, daemon=True).start()
    threading.Thread(target=runner.watch_forever, daemon=True).start()
    store.sweeper.start()
    while True:
        _work_until_redis_fails(settings)
        _wait_for_redis(store)


def _work_until_redis_fails(settings: Settings) -> None:
    # RQ lengthens its client's timeouts, so it gets a client of its own.
    with suppress(RedisError), closing(connect(settings)) as redis:
        worker = Worker(
            [JobQueue(redis).rq],
            connection=redis,
            serializer=JSONSerializer,
            worker_ttl=20,
            maintenance_interval=60,
        )
        worker.work(logging_level="CRITICAL")


def _wait_for_redis(store: Store) -> None:
    reported = None
    while True:
        time.sleep(0.5)
        try:
            check_writable(store.redis)
        except RedisError as error:
            if (reason := str(explain(error))) != reported:
                log("warning", "worker_waiting", reason=reason)
                reported = reason
        else:
            log("info", "worker_reconnected")
            return


if __name__ == "__main__":
    main()
