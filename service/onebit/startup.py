"""What an API process and a worker both do before they take work."""

import fcntl
from pathlib import Path

from onebit.logs import configure_logs
from onebit.settings import Settings, load_settings
from onebit.solver.numerics.jit import is_compiled
from onebit.solver.warm_up import warm_up


def prepare_process() -> Settings:
    """Read the settings, set up the logs and load every kernel, so that no request compiles."""
    settings = load_settings()
    configure_logs(settings.log_level)
    # On a first start, one process compiles while its siblings wait for the cached result.
    with Path(__file__).open("rb") as lock:
        if not is_compiled():
            fcntl.flock(lock, fcntl.LOCK_EX)
        warm_up()
    return settings
