"""Uses only the generated client, as programs of the first release do."""

import asyncio
import os
from io import BytesIO

from onebit_client import AuthenticatedClient
from onebit_client.api.matrices import create_matrix, get_matrix_values, upload_matrix
from onebit_client.api.recoveries import recover, recover_raw
from onebit_client.api.streams import create_stream, delete_stream, list_frames
from onebit_client.models import (
    FramePage,
    Generate,
    Job,
    Matrix,
    MatrixRequest,
    MatrixUpload,
    Measurement,
    Options,
    RecoveryRequest,
    Stream,
    StreamRequest,
)
from onebit_client.types import File

client = AuthenticatedClient(base_url=os.environ["ONEBIT_URL"], token=os.environ["ONEBIT_KEY"])

recipe = Generate(kind="gaussian", rows=64, columns=16, seed=7)
create_matrix.sync(client=client, body=MatrixRequest(id="example", generate=recipe))

request = RecoveryRequest("example", [Measurement(packed="CKfH4apKBTA=")], Options(lam=0.5))
job = recover.sync(client=client, body=request, prefer="wait=30")
assert isinstance(job, Job), job
assert job.results, job
print(job.results[0].support)  # [3, 11]


npy = get_matrix_values.sync("example", client=client)
assert isinstance(npy, File), npy  # numpy.load(npy.payload) reads it

form = MatrixUpload(id="dithered", file=npy, thresholds=File(BytesIO(b"0.1\n" * 64)))
matrix = upload_matrix.sync(client=client, body=form)
assert isinstance(matrix, Matrix), matrix
print(matrix.rows, matrix.has_thresholds)  # 64 True

raw = File(BytesIO(bytes.fromhex("08a7c7e1aa4a0530")))
job = asyncio.run(recover_raw.asyncio("example", client=client, body=raw, prefer="wait=30"))
assert isinstance(job, Job), job
assert job.results, job
print(job.results[0].support)  # [3, 11]

# Replies that are hard on the generator: unions, and no body.

for options in (Options(lam=0.25), Options(lam="auto"), Options(method="biht", sparsity=2)):
    stream = create_stream.sync(client=client, body=StreamRequest("lam", "example", options))
    assert isinstance(stream, Stream), stream
    assert stream.options.lam == options.lam, stream
    assert isinstance(list_frames.sync("lam", client=client, last=1), FramePage)
    assert delete_stream.sync_detailed("lam", client=client).status_code == 204
