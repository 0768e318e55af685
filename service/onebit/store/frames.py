"""Frames: jobs whose one measurement arrives in slices."""

import math
from typing import Any

import numpy as np
from redis import Redis

from onebit.arrays import Floats, Signs
from onebit.errors import InputError
from onebit.settings import Settings
from onebit.store import thresholds
from onebit.store.catalog import Page
from onebit.store.connection import Script
from onebit.store.errors import ConflictError
from onebit.store.jobs import Jobs, job_fields
from onebit.store.queue import JobQueue
from onebit.store.shares import Owner, frames_of, open_frames_refusal, queue_refusal
from onebit.store.streams import Streams
from onebit.work.records import FrameRecord, StreamRecord

_ADD_SLICE = """
local stream_id, token, id, fields, slice = unpack(ARGV, 1, 5)
local offset, fresh, rows, deadline, max_open, max_depth = tonumber(ARGV[6]), tonumber(ARGV[7]),
  tonumber(ARGV[8]), tonumber(ARGV[9]), tonumber(ARGV[10]), tonumber(ARGV[11])
local levels, levels_format, name, shares = ARGV[12], ARGV[13], ARGV[14], ARGV[15] == '1'
local key = job_key(id)
if not is_current('streams', stream_id, token) then return {'no_stream', 0} end

local stored = call('GETRANGE', key .. ':bits', offset, offset + #slice - 1)
if stored:find('[^%z]') then
  -- A bit that comes again must come with the threshold that it had, or with none as before.
  local old = call('GETRANGE', key .. ':thresholds', 8 * offset, 8 * (offset + #slice) - 1)
  if old ~= levels then
    old = old .. string.rep('\\0', 8 * #slice - #old)
    levels = levels .. string.rep('\\0', 8 * #slice - #levels)
    local merged = {}
    for i = 1, old == levels and 0 or #slice do
      local before, after = old:sub(8 * i - 7, 8 * i), levels:sub(8 * i - 7, 8 * i)
      if stored:byte(i) ~= 0 and slice:byte(i) ~= 0 and before ~= after then
        return {'other_threshold', offset + i - 1}
      end
      merged[i] = slice:byte(i) ~= 0 and after or before
    end
    levels = table.concat(merged)
  end
  -- In pieces, most of which need no loop over their bits: Redis serves no one else meanwhile.
  local merged, step = {}, 1024
  for start = 1, #slice, step do
    local old, new = stored:sub(start, start + step - 1), slice:sub(start, start + step - 1)
    if old == new then
      fresh = fresh - #(new:gsub('%z', ''))
    elseif old:find('[^%z]') then
      local signs = {new:byte(1, -1)}
      for i, sign in ipairs({old:byte(1, -1)}) do
        if signs[i] == 0 then
          signs[i] = sign
        elseif sign == signs[i] then
          fresh = fresh - 1
        elseif sign ~= 0 then
          return {'contradiction', offset + start + i - 2}
        end
      end
      new = string.char(unpack(signs))
    end
    table.insert(merged, new)
  end
  slice = table.concat(merged)
end
if fresh == 0 then return {'repeat', 0} end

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
        if offset + len(signs) > stream.rows:
            raise InputError(
                f"The slice covers bits {offset} to {offset + len(signs) - 1}, but the matrix "
                f"'{stream.matrix_id}' has only rows 0 to {stream.rows - 1}. Correct the offset or "
                "the number of bits.",
                code="slice_out_of_range",
                field="offset",
            )
        job_id = frame_id(stream, number)
        outcome, count = self._add_slice(
            stream.id,
            stream.token,
            job_id,
            self._fields(stream, owner),
            signs.tobytes(),
            offset,
            int(np.count_nonzero(signs)),
            stream.rows,
            math.ceil(stream.deadline_seconds * 1000),
            self._settings.max_open_frames,
            self._settings.max_queue_depth,
            thresholds.encode(None if levels is None else np.where(signs, levels, np.nan)),
            thresholds.FORMAT,
            owner.name,
            int(owner.shares),
        )
        if outcome not in (b"stored", b"repeat"):
            raise self._refusal(outcome.decode(), owner, stream, number, count)
        if outcome == b"stored":
            if count < stream.rows:
                return FrameRecord(number, count, stream.rows)
            self._queue.offer([job_id])
        return self.get(stream, number)

    def get(self, stream: StreamRecord, number: int) -> FrameRecord:
        """A frame that has had no slice yet is collecting, with no bits."""
        (job,) = self._jobs.find([frame_id(stream, number)])
        if job is None:
            self._check_current(stream)
            return FrameRecord(number, 0, stream.rows)
        return FrameRecord(number, job.received or 0, stream.rows, job)

    def page(
        self, stream: StreamRecord, cursor: int | None, last: int | None, limit: int
    ) -> Page[FrameRecord]:
        """Finished frames in the order in which they finished, so that a cursor misses none."""
        key = f"onebit:stream:{stream.token}:finished"
        found: Any
        if cursor is None and last is not None:
            found = self._redis.zrange(key, -last, -1, withscores=True)[:limit]
        else:
            found = self._redis.zrangebyscore(
                key, f"({cursor or 0}", "+inf", 0, limit, withscores=True
            )
        if not found:
            self._check_current(stream)
            return Page([], str(cursor or 0))
        ids = [job_id.decode() for job_id, _ in found]
        frames = [
            FrameRecord(int(job_id.partition("-")[2]), job.received or 0, stream.rows, job)
            for job_id, job in zip(ids, self._jobs.find(ids), strict=True)
            if job is not None
        ]
        return Page(frames, str(int(found[-1][1])))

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
            case "contradiction":
                return ConflictError(
                    f"Bit {count} of frame {number} is already stored with the opposite value. "
                    "Check that no two gateways overlap and that no frame number is used twice.",
                    code="slice_conflict",
                )
            case "other_threshold":
                return ConflictError(
                    f"Bit {count} of frame {number} is already stored with another threshold. "
                    "Send a slice again just as it was sent first.",
                    code="slice_conflict",
                )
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
