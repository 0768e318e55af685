"""Keeps each kernel's machine code between runs, in a folder of its own.

Numba neither syncs nor checks its files, and a damaged one raises or crashes. So each folder is
sealed with a digest of its files, and is emptied if they no longer match it.
"""

import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

_SEAL = "sha256"

_loading = threading.Lock()


def folder_for(function: Callable[..., Any]) -> Path | None:
    """None if nothing is writable. Each process then compiles anew."""
    root = _root()
    return root and root / f"{function.__name__}-{_fingerprint(function.__module__)}"


def is_sealed(folder: Path | None) -> bool:
    try:
        return folder is not None and (folder / _SEAL).read_bytes() == _digest(folder)
    except OSError:
        return False


@contextmanager
def checked(folder: Path | None) -> Iterator[bool]:
    """Yields whether the folder holds sound code, and seals what is then written to it.

    Other processes wait meanwhile, so they neither compile the same kernel nor see half of it.
    """
    with _loading:
        if folder is None:
            yield False
            return
        with FileLock(folder.with_suffix(".lock")):
            if not (is_sound := is_sealed(folder)):
                shutil.rmtree(folder, ignore_errors=True)
            yield is_sound
            # Numba may have added code for another kind of processor.
            if not is_sealed(folder):
                with suppress(OSError):
                    (folder / _SEAL).write_bytes(_digest(folder))


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.rglob("*.nb[ic]")):
        digest.update(file.read_bytes())
    return digest.hexdigest().encode()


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
    # Numba files code under the source's path, so a copy elsewhere must not pass for compiled.
    versions = f"{numba.__version__} {sys.version} {__file__}".encode(errors="replace")
    return hashlib.sha256(
        versions + b"".join(map(sources.__getitem__, sorted(sources)))
    ).hexdigest()[:16]


@cache
def _root() -> Path | None:
    """The first folder that can hold compiled code."""
    for folder, shared_parent in _candidates():
        try:
            folder.mkdir(mode=0o700 if shared_parent else 0o777, parents=True, exist_ok=True)
            if not shared_parent or _is_private(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def _candidates() -> Iterator[tuple[Path, bool]]:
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
