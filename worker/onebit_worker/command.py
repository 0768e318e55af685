"""The `onebit-worker` command, which supervises worker processes."""

import socket

import click

from onebit.cli.errors import run
from onebit.errors import InputError, OnebitError

_EXAMPLES = """\b
Examples:
  onebit-worker --redis-url redis://redis.example:6379
  ONEBIT_REDIS_URL=redis://redis.example:6379 onebit-worker --processes 8
"""


@click.command(epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--redis-url", metavar="URL", help="The Redis that the service uses.")
@click.option("--processes", type=int, help="Workers to run.  [default: one per core, up to 4]")
@click.option("--check", is_flag=True, help="Only test that this machine has a living worker.")
@click.version_option(package_name="onebit", message="onebit-worker %(version)s")
def worker(redis_url: str | None, processes: int | None, check: bool) -> None:
    """Solve a service's queued jobs on this machine, until Ctrl-C or SIGTERM.

    Workers that die are restarted. Jobs that are running at the end go back to the queue.
    """
    from onebit.cli.launcher import preflight
    from onebit.settings import load_settings
    from onebit.supervisor import Supervisor

    settings = load_settings(redis_url=redis_url, processes=processes)
    if not settings.redis_url:
        raise InputError("Workers need the service's Redis. Give --redis-url or ONEBIT_REDIS_URL.")
    if check:
        _check(settings.redis_url)
        return
    preflight(settings)
    with Supervisor() as supervisor:
        supervisor.start_workers(settings.processes, settings.environment())
        click.echo(f"Started {settings.processes} worker process(es). Ctrl-C stops them.")
        supervisor.run()


def _check(redis_url: str) -> None:
    from redis import RedisError

    from onebit.settings import load_settings
    from onebit.store.connection import connect, explain
    from onebit.store.monitor import Monitor
    from onebit.store.rights import check_rights

    redis = connect(load_settings(redis_url=redis_url))
    try:
        check_rights(redis)
        workers = Monitor(redis).snapshot().workers
    except RedisError as error:
        raise explain(error) from None
    local = [name for name in workers if name.rpartition(":")[0] == socket.gethostname()]
    if not local:
        raise OnebitError("No worker on this machine is alive. Start one, or read its log.")
    click.echo(f"{len(local)} worker process(es) alive on this machine.")


def main() -> None:
    run(worker)
