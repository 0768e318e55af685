"""Frames: jobs whose one measurement arrives in slices."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from redis import Redis

from onebit.arrays import Floats, Signs
from onebit.errors import InputError
from onebit.settings import Settings
from onebit.store import thresholds
from onebit.store.catalog import PAGE_BYTES, Page
from onebit.store.connection import Script
from onebit.store.errors import ConflictError
from onebit.store.jobs import Jobs, job_fields
from onebit.store.queue import JobQueue
from onebit.store.shares import Owner, frames_of, open_frames_refusal, queue_refusal
from onebit.store.streams import Streams
from onebit.work.records import Chunks, FrameRecord, JobRecord, StreamRecord

# What a frame takes beside its result, its error and its thresholds.
_FRAME_BYTES = 200
_FRAMES_PER_READ = 50

_ADD_SLICE = """
local stream_id, token, id, fields, slice = unpack(ARGV, 1, 5)
local offset, fresh, rows, deadline, max_open, max_depth = tonumber(ARGV[6]), tonumber(ARGV[7]),
  tonumber(ARGV[8]), tonumber(ARGV[9]), tonumber(ARGV[10]), tonumber(ARGV[11])
local levels, levels_format, name, shares = ARGV[12], ARGV[13], ARGV[14], ARGV[15] == '1'
local key = job_key(id)
if not is_current('streams', stream_id, token) then return {'no_stream', 0} end

-- The caller merges a slice with stored bits, since Redis would serve no one else meanwhile.
-- It then says how many bits the frame had, and merges anew if more have come since.
local seen, had, last = ARGV[16], call('HGET', key, 'received') or '0', offset + #slice - 1
if seen ~= had and (seen ~= '' or call('BITCOUNT', key .. ':bits', offset, last) > 0) then
  return {'overlap', tonumber(had), call('GETRANGE', key .. ':bits', offset, last),
    call('GETRANGE', key .. ':thresholds', 8 * offset, 8 * last + 7)}
end

if call('EXISTS', key) == 0 then
  local open, opened = stream_key(token, 'open'), stream_key(token, 'open:' .. name)
  -- A process of format 1 takes a frame that it closes out of the first set only.
  local held = shares and call('SINTERCARD', 2, open, opened) or 0
  local refusal = admit('open', max_open - call('SCARD', open), held) or
    admit_to_queue(name, shares, max_depth)
  if refusal then return {refusal, 0} end
  create(id, fields)
  set_status(id, 'collecting')
  call('SETRANGE', key .. ':bits', rows - 1, '\\0')
  call('SADD', open, id)
  call('SADD', opened, id)
  call('SADD', stream_key(token, 'unfinished'), id)
  call('ZADD', 'onebit:deadlines', now() + deadline, id)
elseif tonumber(call('ZSCORE', 'onebit:deadlines', id) or 0) < now() then
  return {'closed', fresh}
end
call('SETRANGE', key .. ':bits', offset, slice)
if levels ~= '' then
  call('SETRANGE', key .. ':thresholds', 8 * offset, levels)
  call('HSET', key, 'format', math.max(call('HGET', key, 'format'), levels_format))
end
local received = call('HINCRBY', key, 'received', fresh)
if received == rows then close_frame(id) end
return {'stored', received}
"""


def frame_id(stream: StreamRecord, number: int) -> str:
    return f"{stream.token}-{number}"


def check_range(stream: StreamRecord, offset: int, count: int) -> None:
    if offset + count > stream.rows:
        raise InputError(
            f"The slice covers bits {offset} to {offset + count - 1}, but the matrix "
            f"'{stream.matrix_id}' has only rows 0 to {stream.rows - 1}. Correct the offset or "
            "the number of bits.",
            code="slice_out_of_range",
            field="offset",
        )


class _Bits(NamedTuple):
    """A bit that is 0 has not come. Its level is NaN, like that of a bit which came with none."""

    signs: Signs
    levels: Floats | None


class Frames:
    def __init__(
        self, redis: Redis, settings: Settings, streams: Streams, jobs: Jobs, queue: JobQueue
    ) -> None:
        self._redis = redis
        self._settings = settings
        self._streams = streams
        self._jobs = jobs
        self._queue = queue
        self._add_slice = Script(redis, _ADD_SLICE)

    def add_slice(
        self,
        owner: Owner,
        stream: StreamRecord,
        number: int,
        offset: int,
        signs: Signs,
        levels: Floats | None,
    ) -> FrameRecord:
        """Store a slice durably, whole or not at all. The last one queues the frame."""
        check_range(stream, offset, len(signs))
        job_id, fields = frame_id(stream, number), self._fields(stream, owner)
        given = _Bits(signs, None if levels is None else np.where(signs, levels, np.nan))
        merged, fresh, seen = given, int(np.count_nonzero(signs)), ""
        while fresh:
            outcome, count, *stored = self._add_slice(
                stream.id,
                stream.token,
                job_id,
                fields,
                merged.signs.tobytes(),
                offset,
                fresh,
                stream.rows,
                math.ceil(stream.deadline_seconds * 1000),
                self._settings.max_open_frames,
                self._settings.max_queue_depth,
                thresholds.encode(merged.levels),
                thresholds.FORMAT,
                owner.name,
                int(owner.shares),
                seen,
            )
            if outcome == b"overlap":
                (merged, fresh), seen = _merge(given, *stored, offset=offset, number=number), count
                continue
            if outcome != b"stored":
                raise self._refusal(outcome.decode(), owner, stream, number, count)
            if count < stream.rows:
                return FrameRecord(number, count, stream.rows)
            self._queue.offer([job_id])
            break
        return self.get(stream, number)

    def get(self, stream: StreamRecord, number: int) -> FrameRecord:
        """A frame that has had no slice yet is collecting, with no bits."""
        (job,) = self._jobs.find([frame_id(stream, number)])
        if job is None:
            self._check_current(stream)
            return FrameRecord(number, 0, stream.rows)
        return FrameRecord(number, job.received or 0, stream.rows, job)

    def has_finished(self, stream: StreamRecord, cursor: int | None) -> bool:
        """Whether any frame has finished after the cursor."""
        if self._redis.zrangebyscore(_finished_key(stream), f"({cursor or 0}", "+inf", 0, 1):
            return True
        self._check_current(stream)
        return False

    def page(
        self, stream: StreamRecord, cursor: int | None, last: int | None, limit: int
    ) -> Page[FrameRecord]:
        """Finished frames in the order in which they finished, so that a cursor misses none.

        They take PAGE_BYTES at most, unless the first alone takes more.
        """
        key, after = _finished_key(stream), cursor or 0
        found: Any
        if cursor is None and last is not None:
            found = self._redis.zrange(key, -last, -1, withscores=True)[:limit]
        else:
            found = self._redis.zrangebyscore(key, f"({after}", "+inf", 0, limit, withscores=True)
        if not found:
            self._check_current(stream)
        frames: list[FrameRecord] = []
        room = PAGE_BYTES
        for (job_id, order), job in zip(found, self._jobs_in_steps(found), strict=True):
            if job is not None:
                room -= _reply_bytes(job)
                if frames and room < 0:
                    break
                number = int(job_id.partition(b"-")[2])
                frames.append(FrameRecord(number, job.received or 0, stream.rows, job))
            after = int(order)
        return Page(frames, str(after))

    def _jobs_in_steps(self, found: list[tuple[bytes, float]]) -> Iterator[JobRecord | None]:
        for start in range(0, len(found), _FRAMES_PER_READ):
            step = found[start : start + _FRAMES_PER_READ]
            yield from self._jobs.find([job_id.decode() for job_id, _ in step])

    def _check_current(self, stream: StreamRecord) -> None:
        if self._streams.get(stream.id).token != stream.token:
            raise self._streams.not_found(stream.id)

    def _fields(self, stream: StreamRecord, owner: Owner) -> bytes:
        # Rounding first keeps 0.07 of 100 at 7, where floating point gives a little more.
        needed = math.ceil(round(stream.min_fraction * stream.rows, 6))
        more = {"stream": stream.token, "rows": stream.rows, "needed": needed}
        more["owner"] = frames_of(owner.name)
        if stream.track:
            more["track"] = 1
        return job_fields(
            stream.format, stream.matrix_id, stream.options, [None], self._settings, **more
        )

    def _refusal(
        self, outcome: str, owner: Owner, stream: StreamRecord, number: int, count: int
    ) -> Exception:
        match outcome:
            case "closed":
                return ConflictError(
                    f"Frame {number} has closed, so the {count} new bits of this slice came too "
                    "late. Go on with the next frame, or use a stream with a longer deadline.",
                    code="frame_closed",
                )
            case "open_full" | "open_share":
                return open_frames_refusal(outcome, owner, stream.id, self._settings)
            case "queue_full" | "queue_share":
                return queue_refusal(outcome, owner, self._settings)
        return self._streams.not_found(stream.id)


def _merge(
    given: _Bits, bits: bytes, levels: bytes, *, offset: int, number: int
) -> tuple[_Bits, int]:
    """A slice together with what is stored in its place, and how many of its bits are new."""
    count = len(given.signs)
    old = _Bits(
        np.frombuffer(bits.ljust(count, b"\0"), np.int8), thresholds.decode(levels, 1, count)
    )
    is_given = given.signs != 0
    again, merged_levels = is_given & (old.signs != 0), None

    def refuse(clashes: NDArray[np.bool_], cause: str) -> None:
        if clashes.any():
            message = f"Bit {offset + clashes.argmax()} of frame {number} is already stored with"
            raise ConflictError(f"{message} {cause}", code="slice_conflict")

    if given.levels is not None or old.levels is not None:
        new, before = (np.nan if each.levels is None else each.levels for each in (given, old))
        is_same = (new == before) | (np.isnan(new) & np.isnan(before))
        refuse(again & ~is_same, "another threshold. Send a slice again just as it was sent first.")
        merged_levels = np.where(is_given, new, before)
    refuse(
        again & (given.signs != old.signs),
        "the opposite value. Check that no two gateways overlap and that no frame number is used "
        "twice.",
    )
    fresh = np.count_nonzero(is_given) - np.count_nonzero(again)
    return _Bits(given.signs | old.signs, merged_levels), int(fresh)


def _finished_key(stream: StreamRecord) -> str:
    return f"onebit:stream:{stream.token}:finished"


def _reply_bytes(job: JobRecord) -> int:
    size = _FRAME_BYTES + len(job.next_thresholds or "") + len(job.error_detail or "")
    if isinstance(job.results, Chunks):
        return size + (job.results.nbytes or 0)
    return size + sum(map(len, job.results or ()))
