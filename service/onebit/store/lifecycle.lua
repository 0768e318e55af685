-- The life of a job, shared by every script. A frame is a job that starts out "collecting".
--
--   collecting -> queued -> running -> succeeded | failed | canceled -> forgotten
--
-- An unfinished job is always in exactly one of onebit:deadlines, onebit:waiting and
-- onebit:leases. The sweeper watches all three, so no job depends on any process staying alive.

local call = redis.call

-- Milliseconds on Redis's clock, the only one that all machines share.
local clock
local function now()
  if not clock then
    local time = call('TIME')
    clock = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  return clock
end

-- Waiters look again by themselves, so a refusal is no reason to stop a script halfway.
local function announce(topic) redis.pcall('PUBLISH', 'onebit:finished', topic) end

local function job_key(id) return 'onebit:job:' .. id end

local function stream_key(token, part) return 'onebit:stream:' .. token .. ':' .. part end

local function users_key(matrix_id) return 'onebit:matrix-users:' .. matrix_id end

local function is_unfinished(status)
  return status == 'collecting' or status == 'queued' or status == 'running'
end

-- A token tells a matrix or stream from an earlier one with the same ID.
local function is_current(catalog, id, token)
  local record = call('HGET', 'onebit:' .. catalog, id)
  return record and cjson.decode(record).token == token
end

local function add_record(catalog, id, record)
  call('HSET', 'onebit:' .. catalog, id, record)
  call('ZADD', 'onebit:' .. catalog .. ':ids', 0, id)
end

local function remove_record(catalog, id)
  call('HDEL', 'onebit:' .. catalog, id)
  call('ZREM', 'onebit:' .. catalog .. ':ids', id)
end

-- The name of the key that submitted a job or opened a frame. See frames_of in shares.py.
local function key_of(id)
  local owner = call('HGET', job_key(id), 'owner')
  return owner and owner:match('^[^:]*')
end

local function listed(suffix)
  return call('ZCARD', 'onebit:jobs:queued' .. suffix) +
    call('ZCARD', 'onebit:jobs:running' .. suffix)
end

local function queued_by(name) return listed(':' .. name) + listed(':' .. name .. ':frames') end

-- A key gets a place only while it holds fewer than are free: the dynamic threshold of Choudhury
-- and Hahne. So one busy key settles at half of the places, and n at 1 / (n + 1) each.
-- Returns nothing, or why not.
local function admit(what, free, held)
  if free <= 0 then return what .. '_full' end
  if held >= free then return what .. '_share' end
end

local function admit_to_queue(name, shares, limit)
  local free = limit - listed('')
  if not shares then return admit('queue', free, 0) end
  local held = queued_by(name)
  if held >= free then
    -- Open frames always get into the queue. Other keys do not pay for those past a key's half.
    for _, other in ipairs(call('SMEMBERS', 'onebit:waiting-keys')) do
      free = free + math.max(0, queued_by(other) - math.ceil(limit / 2))
    end
  end
  return admit('queue', free, held)
end

local function unlist(id)
  local status, owner = unpack(call('HMGET', job_key(id), 'status', 'owner'))
  if status then call('ZREM', 'onebit:jobs:' .. status, id) end
  if status and owner then call('ZREM', 'onebit:jobs:' .. status .. ':' .. owner, id) end
end

local function set_status(id, status)
  unlist(id)
  call('HSET', job_key(id), 'status', status)
  local order, owner, stream = unpack(call('HMGET', job_key(id), 'order', 'owner', 'stream'))
  -- A frame is listed with the jobs only while it takes a place in the queue.
  if stream and status ~= 'queued' and status ~= 'running' then return end
  call('ZADD', 'onebit:jobs:' .. status, order, id)
  if owner then call('ZADD', 'onebit:jobs:' .. status .. ':' .. owner, order, id) end
end

-- `fields` is a JSON object of strings.
local function create(id, fields)
  local key = job_key(id)
  local given, all = cjson.decode(fields), {}
  for name, value in pairs(given) do all[#all + 1], all[#all + 2] = name, value end
  local order = call('INCR', 'onebit:sequence')
  call('HSET', key, 'created_at', now(), 'done', 0, 'order', order, unpack(all))
  call('SADD', users_key(given.matrix_id), id)
end

-- Leave the job for any worker to claim. The caller then offers it to RQ.
local function await_worker(id)
  call('HDEL', job_key(id), 'lease')
  call('ZREM', 'onebit:leases', id)
  call('ZADD', 'onebit:waiting', now(), id)
  local name = key_of(id)
  if name then
    call('ZADD', 'onebit:waiting:' .. name, call('INCR', 'onebit:sequence'), id)
    call('SADD', 'onebit:waiting-keys', name)
  end
end

-- True if the job was waiting.
local function stop_waiting(id, name)
  name = name or key_of(id)
  if name then
    local line = 'onebit:waiting:' .. name
    if call('ZREM', line, id) == 1 and call('EXISTS', line) == 0 then
      call('SREM', 'onebit:waiting-keys', name)
    end
  end
  return call('ZREM', 'onebit:waiting', id) == 1
end

local function stop_collecting(id, stream)
  local name = key_of(id)
  if name then call('SREM', stream_key(stream, 'open:' .. name), id) end
  call('SREM', stream_key(stream, 'open'), id)
  call('ZREM', 'onebit:deadlines', id)
end

local function holds_lease(id, lease) return call('HGET', job_key(id), 'lease') == lease end

-- Append `count` results, whose pieces are ARGV from `first` to `last`, or to the end. Returns how
-- many the job now has.
local function add_results(id, count, first, last)
  local key, pieces = job_key(id), {}
  local done, extent, stream, format =
    unpack(call('HMGET', key, 'done', 'extent', 'stream', 'format'))
  for i = first, last or #ARGV do table.insert(pieces, ARGV[i]) end
  -- A reader of format 1 takes a frame's first piece for its result.
  if stream and format == '1' and #pieces > 1 then pieces = {table.concat(pieces, ',')} end
  local counted, size, largest = (extent or '0 0 0'):match('(%d+) (%d+) (%d+)')
  for _, piece in ipairs(pieces) do
    call('RPUSH', key .. ':results', piece)
    size, largest = size + #piece + 1, math.max(largest, #piece)
  end
  if counted == done then
    call('HSET', key, 'extent', string.format('%d %d %d', done + count, size, largest))
  end
  return call('HINCRBY', key, 'done', count)
end

local function finish(id, status, code, detail)
  local key = job_key(id)
  local matrix_id, stream, retention = unpack(call('HMGET', key, 'matrix_id', 'stream', 'retention'))
  set_status(id, status)
  call('HSET', key, 'finished_at', now())
  call('HDEL', key, 'lease', 'labels')
  if code then call('HSET', key, 'error_code', code, 'error_detail', detail) end
  if status ~= 'succeeded' then call('UNLINK', key .. ':results') end
  stop_waiting(id)
  call('ZREM', 'onebit:leases', id)
  call('SREM', users_key(matrix_id), id)
  call('ZADD', 'onebit:expiries', now() + retention, id)
  call('HINCRBY', 'onebit:counters', 'jobs:' .. status, 1)
  if stream then
    -- A frame keeps its bits, to tell a repeated slice from a late one.
    stop_collecting(id, stream)
    call('SREM', stream_key(stream, 'unfinished'), id)
    call('LREM', stream_key(stream, 'line'), 1, id)
    call('ZADD', stream_key(stream, 'finished'), call('INCR', 'onebit:sequence'), id)
    announce(stream)
  else
    call('UNLINK', key .. ':bits', key .. ':thresholds')
  end
  announce(id)
end

-- End a frame's collecting. True if it now awaits a worker.
local function close_frame(id)
  local stream, received, needed, rows, track =
    unpack(call('HMGET', job_key(id), 'stream', 'received', 'needed', 'rows', 'track'))
  if received ~= rows then call('HINCRBY', 'onebit:counters', 'incomplete', 1) end
  if tonumber(received) < tonumber(needed) then
    finish(id, 'failed', 'too_few_bits', 'Only ' .. received .. ' of ' .. rows ..
      ' bits came before the deadline, and min_fraction asks for ' .. needed ..
      '. Check the gateways, or use a stream with a longer deadline or a lower min_fraction.')
    return false
  end
  stop_collecting(id, stream)
  -- Tracked frames are solved in the order in which they close, which no worker can change.
  if track then call('RPUSH', stream_key(stream, 'line'), id) end
  set_status(id, 'queued')
  await_worker(id)
  return true
end

local function forget(id)
  local key = job_key(id)
  local stream, idempotency = unpack(call('HMGET', key, 'stream', 'idempotency'))
  unlist(id)
  if stream then call('ZREM', stream_key(stream, 'finished'), id) end
  if idempotency then call('HDEL', 'onebit:idempotency', idempotency) end
  call('ZREM', 'onebit:expiries', id)
  call('UNLINK', key, key .. ':bits', key .. ':thresholds', key .. ':results')
end

-- The members of a sorted set whose time has come, a bounded number at once.
local function due(name)
  return call('ZRANGEBYSCORE', 'onebit:' .. name, '-inf', now(), 'LIMIT', 0, 500)
end
