"""The messages that a channel holds, and their entries in kombu's `unacked` hash.

kombu files an entry under the producer's delivery tag, which every copy of one publish shares, and
restores it through the exchange, to all the queues again. So here each delivery gets a tag of its
own, and its entry names the one queue that it came from. The envelope keeps the producer's tag:
whoever takes the message next never has ours.
"""

from __future__ import annotations

import contextlib
import time
from typing import Any, Callable, NamedTuple

from kombu.transport import virtual
from kombu.utils.encoding import bytes_to_str
from kombu.utils.json import dumps
from redis.exceptions import RedisError, ResponseError

from ...contract import REDIS_OWNERS, REDIS_RETURNED_FIELD, REDIS_SETTLED
from ...upstream.brokers import RedisChannel, RedisQoS, VirtualQoS
from ...upstream.feature import Feature
from ...upstream.worker import KombuMessage
from ..base import envelope_of, new_tag
from ..message_copy import HANDED_BACK
from .acks import Acks

# A missing entry does not show that the message is back in its queue: Redis may have lost its data.
# Three things do. Our mark, from a call whose reply never came. An owner that has outlasted the
# entry of an overdue message, since kombu's restore removes only the entry. And the operator's note
# that it took this worker for dead.
# KEYS: unacked, its index, then each message's list.
# ARGV: owners, that note, the mark, the push, then each tag, whether it is overdue, its envelope.
# Our own keys are not among KEYS, which an ACL would check ahead and refuse.
_REQUEUE = """
local owners, mark, push = ARGV[1], ARGV[3], ARGV[4]
local settled = redis.pcall('EXISTS', ARGV[2]) == 1
for i = 3, #KEYS do
  local tag, overdue, envelope = unpack(ARGV, 3 * i - 4, 3 * i - 2)
  -- Once a script has written, a full Redis lets it finish.
  redis.call('ZREM', KEYS[2], tag)
  local owner = redis.pcall('HGET', owners, tag)
  local restored = (settled or overdue == '1' and type(owner) == 'string')
    and redis.call('HEXISTS', KEYS[1], tag) == 0
  if owner ~= mark and not restored then
    redis.call(push, KEYS[i], envelope)
    redis.call('HDEL', KEYS[1], tag)
    redis.pcall('HSET', owners, tag, mark)
  end
end
"""
# KEYS: owners. ARGV: a tag. The operator then returns that message with one more death.
_MARK_STARTED = """
local owner = redis.call('HGET', KEYS[1], ARGV[1])
if not owner then return end
redis.call('HSET', KEYS[1], ARGV[1], (string.gsub(owner, '\\n0\\n', '\\n1\\n', 1)))
"""
# KEYS: unacked, its index, owners. ARGV: a tag, the time, the entry, its owner.
_RECORD = """
-- Once a script has written, a full Redis lets it finish.
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZADD', KEYS[2], ARGV[2], ARGV[1])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
redis.call('HSET', KEYS[3], ARGV[1], ARGV[4])
"""
_BATCH = 200


class Entry(NamedTuple):
    tag: str
    list_key: str
    """The Redis list that the message came from, with the prefix."""


class Unacked:
    def __init__(
        self, channel: Any, client: Any, acks: Acks, instance: str, feature: Feature
    ) -> None:
        """`client` adds no prefix to keys."""
        self.delivering: str | None = None
        """The queue of the message that kombu is delivering."""
        self.fetched: Entry | None = None
        """That message's entry, if the fetch has made one."""
        self.notes_owner = False
        self._channel = channel
        self._client = client
        self._acks = acks
        self._instance = instance
        names = (channel.unacked_key, channel.unacked_index_key, REDIS_OWNERS)
        self._hash, self._index, self._owners = (channel.global_keyprefix + n for n in names)
        self._settled = channel.global_keyprefix + REDIS_SETTLED.format(instance=instance)
        qos = self._qos = channel.qos
        feature.patch(RedisQoS.append, qos, self._append)
        feature.patch(RedisQoS.reject, qos, self._reject)
        if channel.ack_emulation:
            feature.patch(RedisQoS.ack, qos, self._ack)
            feature.patch(RedisQoS.restore_unacked, qos, self._restore_on_close)

    def deliver(self, queue: str, call: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Makes a call in which kombu takes a message of this queue."""
        self.delivering = queue
        try:
            return call(*args, **kwargs)
        finally:
            self.delivering = self.fetched = None

    def messages(self) -> list[Any]:
        """Those that have been neither acknowledged nor requeued, oldest first."""
        delivered = list(VirtualQoS(self._qos).delivered.values())
        return [message for message in delivered if not message.acknowledged]

    def requeue(self, messages: list[Any], have_run: bool, push: str = "RPUSH") -> None:
        """They may be of an earlier connection. With RPUSH they are served next, in this order."""
        last_first = [message for message in reversed(messages) if not message.acknowledged]
        for start in range(0, len(last_first), _BATCH):
            batch = {m: _envelope_to_push(m, have_run) for m in last_first[start : start + _BATCH]}
            try:
                self._push_by_script(batch, push)
            except ResponseError:
                if self._may_run_scripts():
                    raise
                self._push_by_transaction(batch, push)
            for message in batch:
                KombuMessage(message).state = "REQUEUED"
                VirtualQoS(message.channel.qos).forget(message.delivery_tag)
            # A mark that stays is removed at the next connection, or by the operator.
            with contextlib.suppress(RedisError):
                self._client.hdel(self._owners, *(message.delivery_tag for message in batch))

    def restore_unknown(self, held_tags: set[str]) -> None:
        """Restores the entries of this worker's whose fetch was never answered."""
        for field, owner in self._client.hscan_iter(self._owners, count=1000):
            tag = bytes_to_str(field)
            if bytes_to_str(owner).startswith(f"{self._instance}\n") and tag not in held_tags:
                self._qos.restore_by_tag(tag)
                self._client.hdel(self._owners, tag)

    def removal(self, tags: list[str]) -> list[tuple[str, ...]]:
        """The commands of an ack. They are no transaction, which a full Redis would refuse."""
        owners = [("HDEL", self._owners, *tags)] if self.notes_owner else []
        return [("HDEL", self._hash, *tags), ("ZREM", self._index, *tags), *owners]

    def acknowledge(self, message: Any) -> None:
        """Unlike kombu's ack, this works once the message's channel has closed."""
        self._acks.send(message.delivery_tag)
        KombuMessage(message).state = "ACK"
        VirtualQoS(message.channel.qos).forget(message.delivery_tag)

    def mark_started(self, tag: str, client: Any) -> None:
        client.eval(_MARK_STARTED, 1, self._owners, tag)

    def renew(self, messages: list[Any], client: Any) -> None:
        for start in range(0, len(messages), 5 * _BATCH):
            tags = [message.delivery_tag for message in messages[start : start + 5 * _BATCH]]
            # Only entries that are there: one that was acknowledged meanwhile must stay gone.
            client.zadd(self._index, dict.fromkeys(tags, time.time()), xx=True)

    def _append(self, _original: Any, message: Any, _producers_tag: str) -> None:
        queue = self.delivering or message.delivery_info["routing_key"]
        fetched, self.fetched = self.fetched, None
        entry = fetched or Entry(new_tag(), self._list_of(message, queue))
        message.delivery_tag, message.probe_list = entry
        message.probe_taken_at = time.monotonic()
        # First, so that the next connection finds the message if this one fails to record it.
        virtual.QoS.append(self._qos, message, entry.tag)
        if fetched is None and self._channel.ack_emulation:
            self._record(entry, dumps([envelope_of(message), "", queue]))
        if REDIS_RETURNED_FIELD in envelope_of(message):
            message.delivery_info["redelivered"] = True

    def _record(self, entry: Entry, text: str) -> None:
        if self.notes_owner:
            keys = (self._hash, self._index, self._owners)
            owner = f"{self._instance}\n0\n{entry.list_key}"
            self._client.eval(_RECORD, len(keys), *keys, entry.tag, time.time(), text, owner)
        else:
            steps = self._client.pipeline().zadd(self._index, {entry.tag: time.time()})
            steps.hset(self._hash, entry.tag, text).execute()

    def _list_of(self, message: Any, queue: str) -> str:
        channel = RedisChannel(self._channel)
        priority = channel.priority_of(envelope_of(message), reverse=False)
        return str(self._channel.global_keyprefix + channel.list_name(queue, priority))

    def _reject(self, _original: Any, delivery_tag: str, requeue: bool = False) -> None:
        if not requeue:
            self._qos.ack(delivery_tag)
        elif delivery_tag in VirtualQoS(self._qos).delivered:
            self.requeue([self._qos.get(delivery_tag)], have_run=True, push="LPUSH")

    def _ack(self, _original: Any, delivery_tag: str) -> None:
        self._acks.send(delivery_tag)
        VirtualQoS(self._qos).forget(delivery_tag)

    def _restore_on_close(self, _original: Any) -> None:
        """As in kombu, only those with an entry: any of the others may still be running."""
        messages = [each for each in self.messages() if not hasattr(each, "probe_stays_held")]
        questions = self._client.pipeline(transaction=False)
        for message in messages:
            questions.hexists(self._hash, message.delivery_tag)
        self.requeue([m for m, has in zip(messages, questions.execute()) if has], have_run=True)

    def _push_by_script(self, messages: dict[Any, str], push: str) -> None:
        overdue_before = time.monotonic() - self._channel.visibility_timeout
        arguments = [self._owners, self._settled, f"{self._instance}\n", push]
        for message, envelope in messages.items():
            is_overdue = message.probe_taken_at <= overdue_before
            arguments += [message.delivery_tag, int(is_overdue), envelope]
        keys = [self._hash, self._index, *(message.probe_list for message in messages)]
        self._client.eval(_REQUEUE, len(keys), *keys, *arguments)

    def _push_by_transaction(self, messages: dict[Any, str], push: str) -> None:
        """Without scripts there are no owners, so nothing shows that a message was restored."""
        steps = self._client.pipeline()
        for message, envelope in messages.items():
            steps.execute_command(push, message.probe_list, envelope)
            steps.hdel(self._hash, message.delivery_tag).zrem(self._index, message.delivery_tag)
        steps.execute()

    def _may_run_scripts(self) -> bool:
        try:
            self._client.eval("return 0", 0)
        except ResponseError:
            return False
        return True


def _envelope_to_push(message: Any, has_run: bool) -> str:
    # Our field comes first, since the operator looks for its own at the end of the text.
    envelope = {HANDED_BACK: 1, **envelope_of(message)}
    if has_run:
        # As kombu marks it. Clients in other languages may send no headers.
        envelope["headers"] = {**(envelope.get("headers") or {}), "redelivered": True}
        envelope["properties"].setdefault("delivery_info", {})["redelivered"] = True
    return str(dumps(envelope))
