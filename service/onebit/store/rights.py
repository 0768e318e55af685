"""What the service's Redis user must be allowed.

A script that is refused a command stops after its earlier writes, so rights are asked for before
they are needed.
"""

from typing import Any

from redis import Redis, exceptions

# Those of the store and of RQ, each with arguments of a valid form. K stands for a key.
COMMANDS = """
BITCOUNT K, BLMOVE K K LEFT LEFT 0, DEL K, EVAL x 0, EVALSHA x 0, EXEC, EXISTS K, EXPIRE K 0, GET K,
GETRANGE K 0 0, HDEL K x, HGET K x, HGETALL K, HINCRBY K x 0, HINCRBYFLOAT K x 0, HMGET K x,
HSET K x x, HSETNX K x x, HSTRLEN K x, INCR K, INCRBY K 0, INFO, LINDEX K 0, LLEN K, LRANGE K 0 0,
LREM K 0 x, MULTI, PERSIST K, PEXPIRE K 0, PTTL K, PUBLISH onebit:finished x, RPUSH K x, SADD K x,
SCARD K, SCRIPT LOAD x, SET K x, SETRANGE K 0 x, SINTERCARD 1 K, SMEMBERS K, SRANDMEMBER K,
SREM K x, SUBSCRIBE onebit:finished, TIME, TTL K, UNLINK K, WATCH K, ZADD K 0 x, ZCARD K,
ZRANGE K 0 0, ZRANGEBYLEX K - +, ZRANGEBYSCORE K 0 0, ZREM K x, ZREMRANGEBYSCORE K 0 0,
ZREVRANGEBYSCORE K 0 0, ZSCORE K x
"""

_REFUSED = """#!lua flags=no-writes
local refused = {}
for command in ARGV[1]:gmatch('%u[^,]*') do
  local words = {}
  for word in command:gmatch('%S+') do table.insert(words, word == 'K' and ARGV[2] or word) end
  -- A server that cannot say is given the benefit of the doubt.
  local can_say, may = pcall(redis.acl_check_cmd, unpack(words))
  if can_say and not may then table.insert(refused, words[1]) end
end
return refused
"""


def rule(command: str) -> str:
    """The ACL rule that allows a command."""
    return "+script|load" if command == "SCRIPT" else f"+{command.lower()}"


def check_rights(redis: Redis) -> None:
    """Raise what Redis would, but for every right that is lacking."""
    keyed = {words[0] for words in map(str.split, COMMANDS.split(",")) if "K" in words}
    patterns, commands = [], set()
    for prefix in ("onebit", "rq"):
        reply: Any = redis.eval(_REFUSED, 0, COMMANDS, f"{prefix}:any")
        refused = {name.decode() for name in reply}
        if keyed <= refused:
            patterns.append(f"~{prefix}:*")
            refused -= keyed
        commands |= refused
    if commands & {"PUBLISH", "SUBSCRIBE"}:  # Redis does not say which of the two it objects to.
        patterns.append("&onebit:*")
    if lacking := patterns + sorted(map(rule, commands)):
        raise exceptions.NoPermissionError(f"it needs {' '.join(lacking)}")
