"""RabbitMQ, with classic and quorum queues."""
