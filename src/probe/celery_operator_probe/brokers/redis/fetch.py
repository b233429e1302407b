"""Takes several messages and records them as unacknowledged, in one step and one round trip.

kombu pops first and then records, and loses a message if Redis or the worker ends in between.
A script cannot block. So an idle worker waits with BRPOPLPUSH, into an inbox that the script, sent
right behind it, empties. That watches one list: a worker with several in use waits with BRPOP.
Lua is slow with large texts. So after a large message, the next goes through the inbox alone.
"""

from __future__ import annotations

import contextlib
import json
import math
import time
from typing import Any, Callable, NamedTuple

from kombu.utils.encoding import bytes_to_str
from redis.exceptions import ResponseError

from ...contract import REDIS_INBOX, REDIS_INBOX_SOURCE, REDIS_OWNERS
from ...support.native import log
from ...upstream.brokers import RedisChannel, RedisClient
from ...upstream.feature import Feature
from ..base import new_tag
from .unacked import Entry, Unacked

# It takes what as many BRPOPs would, with kombu's turns among the queues, but stops after 1 MB.
# With `most` 0 it takes nothing, and answers with the next message's list and where that lies now.
# KEYS: unacked, its index, owners, the inbox, its source, then each priority's list of each queue.
# ARGV: as its first line names them. `waits_on` is the list that the worker will wait on, if any.
_FETCH = """
local worker, now, waits_on, tags, prefix, separator, most, queues, takes_turns = unpack(ARGV)
local reply, entries, times, owners, bytes, order, is_empty = {}, {}, {}, {}, 0, {}, {}
for queue = 1, queues do order[queue] = queue end
local function pop()
  for base = 5, #KEYS - 1, queues do
    for place, queue in ipairs(order) do
      local list = KEYS[base + queue]
      -- An error must not lose the messages that were popped before it.
      local item = not is_empty[list] and (reply[1] and redis.pcall or redis.call)('RPOP', list)
      if type(item) == 'string' then
        if takes_turns == '1' then table.insert(order, table.remove(order, place)) end
        return item, list
      end
      is_empty[list] = true
    end
  end
end
if most == '0' then
  if redis.call('LLEN', KEYS[4]) > 0 then
    return {redis.call('GET', KEYS[5]) or KEYS[6], KEYS[4], 0}
  end
  for i = 6, #KEYS do
    if redis.call('LLEN', KEYS[i]) > 0 then
      redis.call('SET', KEYS[5], KEYS[i], 'EX', 604800)
      return {KEYS[i], KEYS[i], 0}
    end
  end
end
local priority = '^(.*)' .. string.gsub(separator, '%p', '%%%0') .. '%d+$'
local item, list = redis.call('RPOP', KEYS[4]), nil
if item then list = redis.call('GET', KEYS[5]) or KEYS[6] else item, list = pop() end
while item do
  local n, name = #reply, string.sub(list, #prefix + 1)
  local tag, queue = tags .. '.' .. n / 2, string.match(name, priority) or name
  reply[n + 1], reply[n + 2] = name, item
  entries[n + 1], entries[n + 2] = tag, '[' .. item .. ', "", ' .. cjson.encode(queue) .. ']'
  times[n + 1], times[n + 2] = now, tag
  owners[n + 1], owners[n + 2] = tag, worker .. '\\n0\\n' .. list
  bytes = bytes + #item
  if #reply >= 2 * most or bytes >= 1e6 then break end
  item, list = pop()
end
if reply[1] then
  redis.call('HSET', KEYS[1], unpack(entries))
  redis.call('ZADD', KEYS[2], unpack(times))
  redis.call('HSET', KEYS[3], unpack(owners))
elseif waits_on ~= '' then
  redis.pcall('SET', KEYS[5], waits_on, 'EX', 604800)
end
return reply
"""
_MOST_AT_ONCE = 100
_LARGE_BYTES = 500_000
# Whether a queue goes to the back once it is served, by kombu's queue_order_strategy.
_TAKES_TURNS = {"round_robin": 1, "priority": 0, "sorted": 0}
_REST_SECONDS = 2
# A list counts as in use for this long after its last message.
_IN_USE_SECONDS = 600


class Popped(NamedTuple):
    entry: Entry
    queue: str
    text: bytes


class Fetch:
    """Takes the place of one channel's BRPOP, from enable() on."""

    def __init__(
        self, channel: Any, client: Any, instance: str, unacked: Unacked, feature: Feature
    ) -> None:
        self.popped: list[Popped] = []
        """The script's messages, until they are delivered."""
        self._channel = channel
        self._client = client
        self._instance = instance
        self._unacked = unacked
        self._feature = feature
        self._prefix: str = channel.global_keyprefix
        inbox = (name.format(instance=instance) for name in (REDIS_INBOX, REDIS_INBOX_SOURCE))
        names = (channel.unacked_key, channel.unacked_index_key, REDIS_OWNERS, *inbox)
        self._keys = [self._prefix + name for name in names]
        self._replies_due = 0
        self._was_empty = self._was_large = False
        self._waits_on = ""
        self._rests_until = math.inf
        self._tag = ""
        self._used_at: dict[str, float] = {}

    def check(self) -> None:
        """Raises if Redis refuses scripts or our keys. It names no list, and so takes nothing."""
        empty = [*self._keys[:3], self._keys[3] + ".check", self._keys[4]]
        self._client.eval(_FETCH, len(empty), *empty, self._instance, 0, "", "", "", "", 1, 1, 0)

    def enable(self) -> None:
        self._feature.patch(RedisClient.parse_response, self._channel.client, self._read)
        self._rests_until, self._unacked.notes_owner = 0, True

    def start(self, most: int) -> bool:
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
        takes_turns = _TAKES_TURNS.get(channel.queue_order_strategy)
        most = 1 if takes_turns is None else min(most, _MOST_AT_ONCE)
        arguments = (
            *(self._instance, time.time(), sole, self._tag, self._prefix, channel.sep),
            *(0 if self._was_large else most, len(queues), takes_turns or 0),
        )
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
        if reply and len(reply) % 2:
            reply = self._take_large(bytes_to_str(reply[0]), reply[1])
        if not reply:
            return None
        self._was_large = len(reply[-1]) >= _LARGE_BYTES
        names = [bytes_to_str(name) for name in reply[::2]]
        self._used_at.update(dict.fromkeys(names, time.monotonic()))
        if not due:
            return reply
        self.popped = [
            Popped(
                Entry(f"{self._tag}.{index}", self._prefix + name),
                name.rsplit(self._channel.sep, 1)[0],
                text,
            )
            for index, (name, text) in enumerate(zip(names, reply[1::2]))
        ]
        # kombu delivers this as one message, and RedisBroker then delivers `popped` in its place.
        return names[0], "null"

    def _take_large(self, list_key: str, lies_in: bytes) -> tuple[str, bytes] | None:
        """If either step fails, the script finds the message where it was, or in the inbox."""
        self._was_large = False
        name, inbox = list_key[len(self._prefix) :], self._keys[3]
        with contextlib.suppress(ResponseError):
            text = self._client.rpoplpush(lies_in, inbox)
            if text is not None:
                queue = json.dumps(name.rsplit(self._channel.sep, 1)[0]).encode()
                tag, steps = f"{self._tag}.0", self._client.pipeline().ltrim(inbox, 1, -1)
                steps.hset(self._keys[0], tag, b'[%b, "", %b]' % (text, queue))
                steps.zadd(self._keys[1], {tag: time.time()})
                steps.hset(self._keys[2], tag, f"{self._instance}\n0\n{list_key}").execute()
                return name, text
        return None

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
