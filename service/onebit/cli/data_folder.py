"""What the embedded server needs of its folder: room to write, and a file that it can load."""

import errno
import os
import resource
import shutil
import tempfile
import time
from pathlib import Path

from onebit.errors import OnebitError
from onebit.logs import log

_PROBE_BYTES = 2**16
_BLOCK_BYTES = 2**20


def check_room(folder: Path, needed: int, *, by_writing: bool) -> None:
    """The errors name no path, since `/readyz` repeats them to anyone."""
    try:
        disk = os.statvfs(folder)
        if (disk.f_bavail if os.geteuid() else disk.f_bfree) * disk.f_frsize < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        file = None if limit == resource.RLIM_INFINITY else _appended_file(folder)
        if file and file.stat().st_size + needed > limit:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
        if by_writing:  # Only that shows a quota, or a disk that has turned read-only.
            with tempfile.TemporaryFile(dir=folder) as probe:
                probe.write(bytes(_PROBE_BYTES))
    except OSError as error:
        raise OnebitError(disk_fault(error.errno or errno.EIO)) from None


def disk_fault(number: int) -> str:
    cause = os.strerror(number)
    if number in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk of the data folder is full ({cause}). Free some space on it."
    if number == errno.EFBIG:
        return (
            f"The data on disk is at the limit on a file's size ({cause}), which acts like a full "
            "disk. Raise the limit: see `ulimit -f`."
        )
    return f"The data folder cannot be written ({cause}). Check its disk and its permissions."


def repair_tail(folder: Path) -> None:
    """Cut off the zeros that a power cut can leave at the end of the append-only file.

    They stand where a write was never synced, and so never acknowledged. Every whole command ends
    in CRLF, so cutting after the last one spares them all. The server drops half a command itself,
    unless that half is a lone '*'.
    """
    try:
        file = _appended_file(folder)
        if file is None or not (size := file.stat().st_size):
            return
        with file.open("r+b") as data:
            if os.pread(data.fileno(), 1, size - 1) not in (b"\0", b"*"):
                return
            end = _after_last_line(data.fileno(), size)
            original = _keep_copy(file, folder)
            data.truncate(end)
            os.fsync(data.fileno())
    except OSError as error:
        fault = disk_fault(error.errno or errno.EIO)
        raise OnebitError(f"The append-only file cannot be checked and repaired. {fault}") from None
    log("warning", "data_repaired", bytes_cut=size - end, original=original.name)


def _appended_file(folder: Path) -> Path | None:
    """The one part of the data that the server appends to. The others were complete when synced."""
    parts = folder / "appendonlydir"
    try:
        manifest = (parts / "appendonly.aof.manifest").read_text(errors="replace")
    except FileNotFoundError:
        return None
    entries = [
        dict(zip(words[::2], words[1::2], strict=False))
        for words in map(str.split, manifest.splitlines())
    ]
    files = [parts / entry.get("file", "") for entry in entries if entry.get("type") == "i"]
    return files[-1] if files and files[-1].is_file() else None


def _after_last_line(descriptor: int, size: int) -> int:
    for start in reversed(range(0, size, _BLOCK_BYTES)):
        if (found := os.pread(descriptor, _BLOCK_BYTES + 1, start).rfind(b"\r\n")) >= 0:
            return start + found + 2
    return 0


def _keep_copy(file: Path, folder: Path) -> Path:
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    descriptor, name = tempfile.mkstemp(prefix=f"{file.name}.damaged-{stamp}-", dir=folder)
    try:
        with os.fdopen(descriptor, "wb") as copy, file.open("rb") as source:
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(descriptor)
    except OSError:
        Path(name).unlink()
        raise
    directory = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
    return Path(name)
