"""What the probe needs of each of kombu's transports. A worker checks only those of its own."""

from .names import Name, Patch, View

_VIRTUAL = "kombu.transport.virtual.base"


class VirtualMessage(View, of=f"{_VIRTUAL}:Message", feature="transport"):
    envelope = Name("_raw")


class VirtualTransport(View, of=f"{_VIRTUAL}:Transport", feature="transport"):
    callbacks = Name("_callbacks")
    deliver = Name("_deliver")


class VirtualChannel(View, of=f"{_VIRTUAL}:Channel", feature="transport"):
    active_queues = Name("_active_queues")
    get = Name("_get")
    put = Name("_put")
    new_queue = Name("_new_queue")


class VirtualQoS(View, of=f"{_VIRTUAL}:QoS", feature="transport"):
    delivered = Name("_delivered")
    forget = Name("_quick_ack")


class RedisTransport(View, of="kombu.transport.redis:Transport", feature="transport"):
    deliver = Patch("_deliver", "Delivers a batch, and notes each message's queue.")


class RedisChannel(View, of="kombu.transport.redis:Channel", feature="transport"):
    polling_connection = Name("_in_poll")
    # Only written, for a health check that kombu has had since 5.7.
    poll_sent_at = Name("_brpop_sent_at", is_optional=True)
    read_poll = Name("_brpop_read")
    queue_cycle = Name("_queue_cycle")
    list_name = Name("_q_for_pri")
    priority_of = Name("_get_message_priority")
    new_pool = Name("_get_pool")
    start_poll = Patch(
        "_brpop_start", "Polls only while there is room, and takes a batch in one script."
    )
    basic_get = Patch("basic_get", "Notes the queue that a message came from.")
    close = Patch("close", "Gives up a poll that Redis never answers.")


class RedisQoS(View, of="kombu.transport.redis:QoS", feature="transport"):
    append = Patch("append", "Gives each delivery its own tag, and records its one queue.")
    reject = Patch("reject", "Requeues from memory, since Redis may have lost the record.")
    ack = Patch("ack", "Does not wait for the reply, and also removes the entry's owner.")
    restore_unacked = Patch("restore_unacked", "Restores each message to its one queue.")
    can_consume = Patch("can_consume", "In a drain, lets the last poll's reply be read.")


class RedisClient(View, of="redis.client:Redis", feature="transport"):
    parse_response = Patch("parse_response", "Reads the script's reply as that of `BRPOP`.")


class RedisConnection(View, of="redis.connection:Connection", feature="transport"):
    socket = Name("_sock")


class AmqpTransport(View, of="kombu.transport.pyamqp:Transport", feature="transport"):
    qos_semantics_matches_spec = Patch(
        "qos_semantics_matches_spec", "Avoids a global prefetch where RabbitMQ would refuse it."
    )
    on_readable = Patch("on_readable", "Reads all that has come with one system call.")


class AmqpConsumer(View, of="kombu.messaging:Consumer", feature="transport"):
    queues = Name("_queues")
    tags = Name("_active_tags")
    subscribe = Name("_basic_consume")
    consume = Patch("consume", "Subscribes only while there is room.")
    receive = Patch("_receive_callback", "Cancels a limited subscription at its first message.")


class AmqpChannel(View, of="amqp.channel:Channel", feature="transport"):
    listeners = Name("_callbacks")


class AmqpSocket(View, of="amqp.transport:TCPTransport", feature="transport"):
    unread = Name("_read_buffer")


class AmqpLoops(View, of="celery.worker.loops", feature="transport"):
    quick_drain = Patch(
        "_quick_drain",
        "Under gevent and eventlet, spares Celery 5.7 its wait of 0.1 s after every message.",
    )


class AmqpPrefetch(View, of="kombu.common:QoS", feature="transport"):
    callback = Patch("callback", "Holds back Celery's prefetch count while the probe sets one.")


class SqsChannel(View, of="kombu.transport.SQS:Channel", feature="transport"):
    estimate = Patch("_get_message_estimate", "Asks for no more messages than there is room for.")
    start_poll = Patch("_get_bulk_async", "Polls only while there is room.")
    on_poll_answered = Patch("_on_messages_ready", "Notes that a poll has ended.")
    decode = Patch("_message_to_python", "Notes a message's queue, and whether it came before.")


class PollingTransport(View, of=f"{_VIRTUAL}:Transport", feature="transport"):
    drain_events = Patch(
        "drain_events", "Without an event loop: asks each queue in turn, while there is room."
    )


class PgmqTransport(View, of="kombu.transport.pgmq:Transport", feature="transport"):
    notify_waiter = Name("_get_notify_waiter")
    verify_connection = Patch(
        "verify_connection", "Spares a query before each poll, which would meet the same fault."
    )


class PgmqChannel(View, of="kombu.transport.pgmq:Channel", feature="transport"):
    receive = Name("_receive_messages")
    decode = Name("_pgmq_message_to_python")
    queue_name = Patch("_queue_name", "Shortens names that would not fit in a table's name.")
    basic_ack = Patch(
        "basic_ack", "Deletes exactly the row that was fetched; with prefork, in a thread."
    )
    basic_reject = Patch("basic_reject", "Shows the row again, or sends it anew if it is gone.")
    close = Patch("close", "Drops the worker's control queue after a drain.")


class PgmqModule(View, of="kombu.transport.pgmq", feature="transport"):
    client_class = Patch("PGMQueue", "Uses a subclass of the client that can send events.")


class PgmqClient(View, of="pgmq:PGMQueue", feature="transport"):
    open_pool = Patch("_init_pool", "In that subclass: uses all of the connection string.")


class KafkaChannel(View, of="kombu.transport.confluentkafka:Channel", feature="transport"):
    consumers = Name("_kafka_consumers")
    producer = Name("_get_producer")
    new_queue = Patch("_new_queue", "Waits until a new topic exists.")
    basic_ack = Patch("basic_ack", "Commits one record, and not all that were fetched.")
    basic_reject = Patch("basic_reject", "Requeues one record, without rewinding its partition.")
    close = Patch("close", "Leaves the consumer group.")


class KafkaSideChannel(View, of="kombu.transport.confluentkafka:Channel", feature="transport"):
    put = Patch("_put", "On the probe's own connection: waits for Kafka's confirmation.")
    size = Patch("_size", "On the probe's own connection: counts a quarantine.")
    get = Patch("_get", "On the probe's own connection: reads a quarantine.")
    basic_ack = Patch("basic_ack", "On the probe's own connection: commits what was replayed.")


class KafkaQoS(View, of="kombu.transport.confluentkafka:QoS", feature="transport"):
    unacknowledged = Name("_not_yet_acked")


class PubSubTransport(View, of="kombu.transport.gcpubsub:Transport", feature="transport"):
    threads = Name("_pool")
    poll_channels = Name("_drain_from_active_queues")


class PubSubChannel(View, of="kombu.transport.gcpubsub:Channel", feature="transport"):
    subscriptions = Name("_queue_cache")
    acknowledge = Patch("_do_ack", "With prefork: leaves the ack to a thread that sends batches.")
    get_bulk = Patch("_get_bulk", "Leaves the task queues to the probe's own pulls.")
    basic_reject = Patch("basic_reject", "Requeues without a copy, and acknowledges the rest.")


class PubSubSideChannel(View, of="kombu.transport.gcpubsub:Channel", feature="transport"):
    put = Patch("_put", "On the probe's own connection: waits for Pub/Sub's confirmation.")
    new_queue = Patch("_new_queue", "On the probe's own connection: makes a lasting quarantine.")
    size = Patch("_size", "On the probe's own connection: counts a quarantine.")


class PubSubModule(View, of="kombu.transport.gcpubsub", feature="transport"):
    publisher_class = Patch("PublisherClient", "Makes a task wait for what it has published.")


class ZooKeeperChannel(View, of="kombu.transport.zookeeper:Channel", feature="transport"):
    basic_ack = Patch("basic_ack", "Skips a message that a closed connection has restored.")
    basic_reject = Patch("basic_reject", "Requeues a message to the queue that it came from.")
    restore = Patch("_restore", "Restores a message to the queue that it came from.")


class ZooKeeperQoS(View, of=f"{_VIRTUAL}:QoS", feature="transport"):
    append = Patch("append", "Notes the queue that a message came from.")
