"""Creating, reading and deleting streams."""

from functools import partial

from fastapi import Request, Response

from onebit.api.measurements import plain_options
from onebit.api.operation import caller, guarded_router, operation
from onebit.api.parameters import Cursor, Limit, StreamId
from onebit.api.replies import ITEM_BYTES, page_reply, reply, stream_body
from onebit.api.schemas.streams import Stream, StreamPage, StreamRequest
from onebit.api.service import service_of

router = guarded_router("streams")


@router.post(
    "/streams",
    status_code=201,
    response_model=Stream,
    response_description="The stream is new, and stored.",
    responses={200: {"model": Stream, "description": "The same stream was stored already."}},
    **operation("createStream", "admin", [404, 409]),
)
async def create_stream(request: Request, body: StreamRequest) -> Response:
    """Create a stream, which fuses each frame from many gateways. Repeating the request is safe."""
    options = plain_options(body.options)
    rules = body.model_dump(exclude={"id", "matrix_id", "options"})
    stream, is_new = await service_of(request).add_stream(body.id, body.matrix_id, options, **rules)
    return reply(
        stream_body(stream), 201 if is_new else 200, {"Location": f"/v1/streams/{body.id}"}
    )


@router.get("/streams", response_model=StreamPage, **operation("listStreams", "gateway"))
async def list_streams(request: Request, cursor: Cursor = None, limit: Limit = 100) -> Response:
    """List the streams in the order of their IDs. A limited key sees only its own."""
    read = partial(service_of(request).streams, caller(request), cursor, limit)
    return page_reply(read, stream_body, limit * ITEM_BYTES)


@router.get("/streams/{id}", response_model=Stream, **operation("getStream", "gateway", [404]))
async def get_stream(request: Request, id: StreamId) -> Response:
    """Read a stream's settings."""
    return reply(stream_body(await service_of(request).stream(caller(request), id)))


@router.delete("/streams/{id}", status_code=204, **operation("deleteStream", "admin", [404]))
async def delete_stream(request: Request, id: StreamId) -> None:
    """Delete a stream with all of its frames, finished or not."""
    service = service_of(request)
    await service.call(service.store.streams.delete, id)
