"""Temporary folders that come back when a cleaner has removed them."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self


class Scratch:
    """Keeps the system's temporary folder, where uploads are buffered, and our links in it."""

    def __init__(self) -> None:
        self._links: dict[Path, Path] = {}

    def __enter__(self) -> Self:
        self._root: Path | None = None
        with suppress(FileNotFoundError):  # None can be written, as when the disk is full.
            self._root = Path(tempfile.gettempdir())
            self._root_mode = stat.S_IMODE(self._root.stat().st_mode)
        return self

    def __exit__(self, *_: object) -> None:
        for link in self._links:
            with suppress(OSError):
                link.unlink()
                link.parent.rmdir()

    def short_path(self, target: Path) -> Path:
        link = Path(tempfile.mkdtemp(prefix="onebit-"), target.name)
        link.symlink_to(target)
        self._links[link] = target
        return link

    def restore(self) -> None:
        with suppress(OSError):  # What fails now is tried again at the next call.
            if self._root is not None and not self._root.is_dir():
                self._root.mkdir(parents=True)
                self._root.chmod(self._root_mode)
            for link, target in self._links.items():
                if not link.is_symlink():
                    link.parent.mkdir(mode=0o700, exist_ok=True)
                    if link.parent.lstat().st_uid == os.geteuid():
                        link.symlink_to(target)
