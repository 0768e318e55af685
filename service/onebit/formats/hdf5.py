"""HDF5 files, which include MATLAB's `save -v7.3`.

A damaged file can crash the HDF5 library or send it into an endless loop, so a child process
(`hdf5_child`) does the reading, and its death becomes an ordinary error.
"""

import dataclasses
import json
import os
import shutil
import subprocess
import sys
import tempfile
from typing import IO

from onebit.arrays import Floats
from onebit.errors import InputError, LimitError, OnebitError
from onebit.formats.npy import read_npy
from onebit.formats.wanted import Wanted, damaged

# The child limits its own processor time. This is for platforms on which it cannot.
_TIMEOUT_SECONDS = 300


def read_hdf5(file: IO[bytes], wanted: Wanted) -> Floats:
    # -P keeps the working directory off the child's import path.
    command = [sys.executable, "-P", "-m", "onebit.formats.hdf5_child"]
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as reply:
        shutil.copyfileobj(file, source)
        source.seek(0)
        # A name from a user may be too long for a command line, and no real one is this long.
        request = dataclasses.replace(wanted, variable=wanted.variable and wanted.variable[:4096])
        try:
            child = subprocess.run(
                [*command, json.dumps(dataclasses.asdict(request))],
                stdin=source,
                stdout=reply,
                stderr=subprocess.PIPE,
                # "::" stops HDF5 from loading the filter plugins that a file asks for.
                env=os.environ | {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"},
                timeout=_TIMEOUT_SECONDS,
            )
        except subprocess.TimeoutExpired as error:
            raise damaged("the HDF5 library did not finish reading it") from error
        if child.returncode == 1:  # Python's own status, so no fault of the file's.
            cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise OnebitError(f"The HDF5 reader could not run: {cause}")
        if child.returncode != 0:
            raise damaged("the HDF5 library gave up on it")
        reply.seek(0)
        if refusal := json.loads(reply.readline()):
            kind = LimitError if refusal["code"] == LimitError.code else InputError
            raise kind(refusal["message"], code=refusal["code"])
        return read_npy(reply, wanted)
