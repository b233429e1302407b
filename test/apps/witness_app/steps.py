"""The app's own bootsteps."""

from celery import bootsteps
from kombu import Consumer

from witness_app import STEP_QUEUE, app
from witness_app.journal import write, write_for_worker


class WritesCalls:
    def _write(self, method):
        write_for_worker(f"{type(self).__name__}.{method}")

    def create(self, parent):
        self._write("create")

    def start(self, parent):
        self._write("start")
        super().start(parent)

    def close(self, parent):
        self._write("close")

    def stop(self, parent):
        self._write("stop")
        super().stop(parent)

    def terminate(self, parent):
        self._write("terminate")


class InWorker(WritesCalls, bootsteps.StartStopStep):
    requires = ("celery.worker.components:Pool",)


class InConsumer(WritesCalls, bootsteps.StartStopStep):
    requires = ("celery.worker.consumer.tasks:Tasks",)

    def shutdown(self, parent):
        self._write("shutdown")


class Readings(WritesCalls, bootsteps.ConsumerStep):
    """Takes messages that are not tasks, from a queue of its own."""

    # Celery keeps an app's steps in a set, so only this fixes their order.
    requires = (InConsumer,)

    def get_consumers(self, channel):
        return [Consumer(channel, [STEP_QUEUE], callbacks=[self.on_message], accept=["json"])]

    def on_message(self, body, message):
        route = {key: message.delivery_info.get(key) for key in ("exchange", "routing_key")}
        message.ack()
        write("Readings.on_message", message.properties["correlation_id"], body=body, **route)


app.steps["worker"].add(InWorker)
app.steps["consumer"].update([InConsumer, Readings])
