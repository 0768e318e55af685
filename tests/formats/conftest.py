import os
import signal
import warnings

import pytest

from onebit.formats import hdf5, isolated, scipy_files  # noqa: F401  Loaded once, before any fork.


@pytest.fixture(autouse=True)
def forked_children(request, monkeypatch):
    """Start each capped child by a fork, which saves half a second of imports for every file."""

    def run(arguments, source, reply):
        if child := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        try:
            signal.signal(signal.SIGSEGV, signal.SIG_DFL)
            warnings.simplefilter("ignore")
            isolated._serve(arguments, source, reply)
            reply.flush()
        finally:
            os._exit(0)

    if "real_children" not in request.fixturenames:
        monkeypatch.setattr(isolated, "_run", run)


@pytest.fixture
def real_children():
    """Start them as the product does."""
