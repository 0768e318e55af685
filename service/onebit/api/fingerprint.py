"""The digest that tells a retry from another request with the same Idempotency-Key.

Stored jobs carry it, so its text must stay as it is: the request as compact JSON, with the fields
in their declared order and without those at their defaults.
"""

import hashlib
from collections.abc import Iterator

from pydantic import BaseModel
from pydantic_core import to_json

from onebit.api.schemas.recoveries import MethodName, RawOptions, RecoveryRequest
from onebit.api.unread import UnreadList, UnreadText


def json_fingerprint(request: RecoveryRequest) -> str:
    digest = hashlib.sha256()
    for piece in _canonical(request):
        digest.update(piece)
    return digest.hexdigest()


def raw_fingerprint(matrix_id: str, options: RawOptions, data: bytes) -> str:
    digest = hashlib.sha256(b"%s %s " % (matrix_id.encode(), b"".join(_canonical(options))))
    digest.update(data)
    return digest.hexdigest()


def _canonical(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, BaseModel):
        yield b"{"
        for index, (name, item) in enumerate(_given_fields(value)):
            yield b'%s"%s":' % (b"," if index else b"", name.encode())
            yield from _canonical(item)
        yield b"}"
    elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
        for index, item in enumerate(value):
            yield b"," if index else b"["
            yield from _canonical(item)
        yield b"]"
    elif isinstance(value, UnreadList):
        for index, piece in enumerate(value.pieces()):
            yield (b"," if index else b"[") + to_json(piece)[1:-1]
        yield b"]"
    elif isinstance(value, UnreadText):
        # Without escapes it is canonical already, and need not be decoded.
        is_plain = value.body.find(b"\\", value.start, value.end) < 0
        yield memoryview(value.body)[value.start : value.end] if is_plain else to_json(str(value))
    else:
        yield to_json(value)


def _given_fields(model: BaseModel) -> Iterator[tuple[str, object]]:
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        # `logsum` was every matrix's default in format 1.
        if value != field.default and value is not MethodName.LOGSUM:
            yield name, value
