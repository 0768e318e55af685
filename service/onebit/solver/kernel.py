"""Compiles functions with Numba, and keeps their machine code between runs."""

import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Signs = NDArray[np.int8]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # What it takes to vectorize sums. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call. It releases the GIL, and x / 0 does not raise."""
    root = _cache_root()
    if root is None:
        return cast(Function, numba.njit(nogil=True, _nrt=True, **_OPTIONS)(function))
    # Numba reads this setting once, as it wraps the function, so the host keeps its own.
    setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, _nrt=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = setting


def inner_kernel(function: Function) -> Function:
    """A kernel that is mostly called by other kernels, and creates no array.

    It skips the atomic counting of references. Its wrapper for Python, which is slow to compile,
    is built only if Python calls it.
    """
    options = {"nopython": True, "no_cpython_wrapper": True, "_nrt": False, **_OPTIONS}
    return cast(Function, _InnerKernel(function, targetoptions=options))


class _InnerKernel(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile once more for each constant that is passed as an argument.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    @cached_property
    def _for_python(self) -> Any:
        return kernel(self.py_func)

    def __call__(self, *args: Any) -> Any:
        return self._for_python(*args)


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it imports from its own package.

    Machine code includes its callees, but Numba watches only the file of the caller.
    """
    package = module.partition(".")[0]
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if name in sources or file is None or name.partition(".")[0] != package:
            continue
        sources[name] = Path(file).read_bytes()
        for origin, names in re.findall(r"(?m)^from (\S+) import (.*)", sources[name].decode()):
            origin = resolve_name(origin, sys.modules[name].__package__)
            pending += [origin, *(f"{origin}.{part.strip()}" for part in names.split(","))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """The first folder that can hold compiled code. With none, each process compiles anew."""
    for folder, shared_parent in _cache_candidates():
        try:
            folder.mkdir(mode=0o700 if shared_parent else 0o777, parents=True, exist_ok=True)
            if not shared_parent or _is_private(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def _cache_candidates() -> Iterator[tuple[Path, bool]]:
    """Folders in order of preference, and whether other users can write beside each."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "onebit"), False
    yield Path(__file__).parent / "__pycache__" / "kernels", False
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if Path(home_cache).is_absolute():
        yield Path(home_cache, "onebit"), False
    if sys.platform != "win32":
        try:
            yield Path(tempfile.gettempdir(), f"onebit-kernels-{os.getuid()}"), True
        except FileNotFoundError:
            return


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache can run code in this process."""
    status = folder.lstat()
    return (
        stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    )
