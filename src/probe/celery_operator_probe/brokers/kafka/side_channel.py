"""Makes a channel know whether a message has arrived, and read a quarantine outside any group."""

from __future__ import annotations

from queue import Empty
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition
from kombu.utils.json import dumps, loads

from ...upstream.brokers import KafkaChannel, KafkaQoS, KafkaSideChannel
from ...upstream.feature import Feature
from ..base import envelope_of
from ..side_connection import DEADLINE_SECONDS
from .member import consumer_config

# At its first consumer group, a cluster has to create the topic __consumer_offsets.
_COORDINATOR_SECONDS = 10


class SideChannel:
    def __init__(self, channel: Any, feature: Feature) -> None:
        self._channel = channel
        feature.patch(KafkaSideChannel.put, channel, self._put)
        feature.patch(KafkaSideChannel.size, channel, self._count)
        feature.patch(KafkaSideChannel.get, channel, self._get)
        feature.patch(KafkaSideChannel.basic_ack, channel, self._acknowledge)

    def _put(self, _original: Any, queue: str, message: Any, **_: Any) -> None:
        """kombu waits without end, and then ignores what Kafka answered."""
        errors: list[Any] = []
        producer = KafkaChannel(self._channel).producer(queue)
        topic = self._channel.sanitize_queue_name(queue)
        producer.produce(topic, dumps(message), on_delivery=lambda error, _: errors.append(error))
        if producer.flush(DEADLINE_SECONDS):
            producer.purge()
            raise TimeoutError
        if errors[0] is not None:
            raise KafkaException(errors[0])

    def _count(self, _original: Any, queue: str) -> int:
        return sum(count for _next, count in self._left_in(queue))

    def _get(self, _original: Any, queue: str) -> Any:
        consumer = self._consumer_of(queue)
        nexts = [each for each, count in self._left_in(queue) if count > 0]
        consumer.assign(nexts)
        record = consumer.poll(DEADLINE_SECONDS) if nexts else None
        consumer.unassign()
        if record is None or record.error():
            raise Empty
        after = TopicPartition(record.topic(), record.partition(), record.offset() + 1)
        return {**loads(record.value()), "probe_after": after}

    def _acknowledge(self, _original: Any, tag: str, multiple: bool = False) -> None:
        after = envelope_of(KafkaQoS(self._channel.qos).unacknowledged.pop(tag))["probe_after"]
        self._consumer_of(after.topic).commit(offsets=[after], asynchronous=False)

    def _consumer_of(self, queue: str) -> Any:
        """The consumer is stored among kombu's own, so that it is closed with the channel."""
        topic, consumers = (
            self._channel.sanitize_queue_name(queue),
            KafkaChannel(self._channel).consumers,
        )
        if topic not in consumers:
            group = {"group.id": f"{topic}-consumer-group"}
            consumers[topic] = Consumer({**consumer_config(self._channel, topic), **group})
        return consumers[topic]

    def _left_in(self, queue: str) -> list[tuple[Any, int]]:
        """Each partition at its next record, with how many it has from there on."""
        topic, consumer = self._channel.sanitize_queue_name(queue), self._consumer_of(queue)
        described = consumer.list_topics(topic, DEADLINE_SECONDS).topics[topic]
        partitions = [TopicPartition(topic, index) for index in described.partitions]
        left = []
        for each in consumer.committed(partitions, _COORDINATOR_SECONDS) if partitions else ():
            start, end = consumer.get_watermark_offsets(each, DEADLINE_SECONDS)
            offset = max(each.offset, start)
            left.append((TopicPartition(topic, each.partition, offset), end - offset))
        return left
