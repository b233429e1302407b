"""Takes a message and records it as unacknowledged in one step.

kombu pops first and then records, and loses a message if Redis or the worker ends in between.
A script cannot block. So an idle worker waits with BRPOPLPUSH, into an inbox that the script, sent
right behind it, empties. That watches one list: a worker with several in use waits with BRPOP.
"""

from __future__ import annotations

import math
import time
from typing import Any, Callable

from kombu.utils.encoding import bytes_to_str
from redis.exceptions import ResponseError

from ...contract import REDIS_INBOX, REDIS_INBOX_SOURCE, REDIS_OWNERS
from ...support.native import log
from ...upstream.brokers import RedisChannel, RedisClient
from ...upstream.feature import Feature
from .unacked import Entry, Unacked, new_tag

# KEYS: unacked, its index, owners, the inbox, its source, then the lists in the order of service.
# ARGV: the worker, the time, the list that it will wait on if any, the entry's tag, the prefix of
# keys, and what separates a queue's name from a priority.
_FETCH = """
local item, list = redis.call('RPOP', KEYS[4]), nil
if item then list = redis.call('GET', KEYS[5]) or KEYS[6] end
for i = 6, #KEYS do
  if item then break end
  list = KEYS[i]
  item = redis.call('RPOP', list)
end
if not item then
  if ARGV[3] ~= '' then redis.pcall('SET', KEYS[5], ARGV[3], 'EX', 604800) end
  return false
end
local parsed, has_tag = pcall(function() return cjson.decode(item).properties.delivery_tag end)
if not (parsed and has_tag) then return {list, item, 0} end
local tag, name = ARGV[4], string.sub(list, #ARGV[5] + 1)
local queue = string.match(name, '^(.*)' .. string.gsub(ARGV[6], '%p', '%%%0') .. '%d+$') or name
redis.call('HSET', KEYS[1], tag, '[' .. item .. ', "", ' .. cjson.encode(queue) .. ']')
redis.call('ZADD', KEYS[2], ARGV[2], tag)
redis.call('HSET', KEYS[3], tag, ARGV[1] .. '\\n0\\n' .. list)
return {list, item, 1}
"""
_REST_SECONDS = 2
# A list counts as in use for this long after its last message.
_IN_USE_SECONDS = 600


class Fetch:
    """Takes the place of one channel's BRPOP, from enable() on."""

    def __init__(self, channel: Any, instance: str, unacked: Unacked, feature: Feature) -> None:
        self._channel = channel
        self._instance = instance
        self._unacked = unacked
        self._feature = feature
        self._prefix: str = channel.global_keyprefix
        inbox = (name.format(instance=instance) for name in (REDIS_INBOX, REDIS_INBOX_SOURCE))
        names = (channel.unacked_key, channel.unacked_index_key, REDIS_OWNERS, *inbox)
        self._keys = [self._prefix + name for name in names]
        self._replies_due = 0
        self._was_empty = False
        self._waits_on = ""
        self._rests_until = math.inf
        self._tag = ""
        self._used_at: dict[str, float] = {}

    def check(self, client: Any) -> None:
        """Raises if Redis refuses scripts or our keys. It names no list, and so takes nothing."""
        empty = [*self._keys[:3], self._keys[3] + ".check", self._keys[4]]
        client.eval(_FETCH, len(empty), *empty, self._instance, 0, "")

    def enable(self) -> None:
        self._feature.patch(RedisClient.parse_response, self._channel.client, self._read)
        self._rests_until, self._unacked.notes_owner = 0, True

    def start(self) -> bool:
        """Returns False if kombu's own BRPOP is to be sent instead."""
        self._replies_due = 0
        if time.monotonic() < self._rests_until:
            return False
        channel, internals = self._channel, RedisChannel(self._channel)
        queues = internals.queue_cycle.consume(len(channel.active_queues))
        lists = [internals.list_name(q, step) for step in channel.priority_steps for q in queues]
        sole = self._sole_list(queues, lists)
        if not queues or (self._was_empty and not sole):
            return False
        all_keys = [*self._keys, *(self._prefix + name for name in lists)]
        self._tag = new_tag()
        arguments = (self._instance, time.time(), sole, self._tag, self._prefix, channel.sep)
        commands = [("EVAL", _FETCH, len(all_keys), *all_keys, *arguments)]
        if self._was_empty and self._waits_on == sole:
            # It blocks for a second at most, since it does not watch the other priorities.
            commands.insert(0, ("BRPOPLPUSH", sole, self._keys[3], 1))
        self._waits_on = sole
        self._replies_due = len(commands)
        connection = internals.polling_connection = channel.client.connection
        internals.poll_sent_at = time.monotonic()
        connection.send_packed_command(connection.pack_commands(commands))
        return True

    def _sole_list(self, queues: list[str], lists: list[str]) -> str:
        if len(queues) != 1:
            return ""
        since = time.monotonic() - _IN_USE_SECONDS
        used = [name for name in lists if self._used_at.get(name, since) > since] or lists[:1]
        return self._prefix + used[0] if len(used) == 1 else ""

    def _read(
        self, parse: Callable[..., Any], connection: Any, command: str, **options: Any
    ) -> Any:
        if command != "BRPOP":
            return parse(connection, command, **options)
        due, self._replies_due = self._replies_due, 0
        reply = self._read_script(connection, due) if due else parse(connection, command)
        self._was_empty = not reply
        if not reply:
            return None
        name = bytes_to_str(reply[0])[len(self._prefix) if due else 0 :]
        self._used_at[name] = time.monotonic()
        if due and reply[2]:
            self._unacked.fetched = Entry(self._tag, self._prefix + name)
        return name, reply[1]

    def _read_script(self, connection: Any, due: int) -> Any:
        reply = None
        for _ in range(due):
            try:
                reply = connection.read_response()
            except ResponseError as error:
                # kombu's own poll then meets the same fault, and deals with it as it always has.
                if time.monotonic() > self._rests_until + 30 * _REST_SECONDS:
                    log(f"Redis refused a fetch ({type(error).__name__}); polling as Celery does")
                self._rests_until = time.monotonic() + _REST_SECONDS
                reply = None
        return reply
