"""What the Python SDK costs a gateway. Run it with a Python that has only the SDK installed.

It spools into a folder within the current one, and sends to a port of its own that refuses.
"""

import os
import resource
import socket
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

SLICES = 2000


def main() -> None:
    began = time.perf_counter()
    from onebit_client import Onebit, Spool

    print(f"import: {time.perf_counter() - began:.2f} s")
    files = [file for file in Path(sysconfig.get_path("purelib")).rglob("*") if file.is_file()]
    print(f"installed: {sum(file.stat().st_size for file in files) / 1e6:.1f} MB")

    with tempfile.TemporaryDirectory(dir=".") as folder, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url, path = f"http://127.0.0.1:{refusing.getsockname()[1]}", Path(folder, "spool.db")
        with Onebit(url, "") as onebit, Spool(onebit, path) as spool:
            began = time.perf_counter()
            for number in range(SLICES):
                spool.add("stream", 1_790_000_000_000 + number, os.urandom(32), count=256)
            print(f"add: {(time.perf_counter() - began) / SLICES * 1000:.1f} ms")
        print(f"file: {path.stat().st_size / SLICES:.0f} bytes for each slice of 256 bits")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory: {peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
