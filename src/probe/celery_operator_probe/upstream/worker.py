"""What the probe needs of a Celery worker, on any pool and broker."""

from .names import Name, Patch, View


class StrategyModule(View, of="celery.worker.strategy", feature="reporting"):
    create_request_cls = Patch(
        "create_request_cls",
        "Subclasses each task's Request class, to see its receipt, start and outcome.",
    )


class CeleryRequest(View, of="celery.worker.request:Request", feature="reporting"):
    context = Name("_context")
    retry_lost = Name("_retry_worker_lost", is_optional=True)
    on_failure = Patch(
        "on_failure",
        "Does nothing for a task that the probe settles. An app's own override still runs.",
    )


class CeleryTask(View, of="celery.app.task:Task", feature="reporting"):
    start_strategy = Patch(
        "start_strategy", "Counts the messages that a task's own Strategy keeps, such as a batch."
    )


class CeleryConsumer(View, of="celery.worker.consumer.consumer:Consumer", feature="reporting"):
    on_task_request = Patch(
        "on_task_request", "Passes a task to the pool only once every policy lets it start."
    )
    on_unknown_task = Patch(
        "on_unknown_task", "Lets a policy keep a task of an unknown name, and counts the others."
    )
    on_invalid_task = Patch("on_invalid_task", "Counts a message that Celery refuses.")
    on_decode_error = Patch("on_decode_error", "Counts a message that Celery cannot decode.")


class CeleryPool(View, of="celery.concurrency.base:BasePool", feature="reporting"):
    apply_async = Patch("apply_async", "Counts work that a Strategy gives to the pool itself.")


class KombuTimer(View, of="kombu.asynchronous.timer:Timer", feature="reporting"):
    call_at = Patch("call_at", "Notes an ETA task's timer entry, to cancel it at a hand-back.")


class KombuConnection(View, of="kombu.connection:Connection", feature="reporting"):
    drain_events = Patch(
        "drain_events", "Gives the probe its turn, where the worker has no event loop."
    )


class KombuMessage(View, of="kombu.message:Message", feature="reporting"):
    state = Name("_state")
    ack_log_error = Patch(
        "ack_log_error", "Skips a message that the probe has settled, and notes the ack."
    )
    reject_log_error = Patch("reject_log_error", "Skips a message that the probe has settled.")


class OldProtocols(View, of="celery.worker.strategy", feature="recovery"):
    convert_hybrid = Name("hybrid_to_proto2")
    convert_version_1 = Name("proto1_to_proto2")


class WorkerSignals(View, of="celery.apps.worker:Worker", feature="shutdown"):
    install_platform_tweaks = Patch(
        "install_platform_tweaks", "Makes SIGTERM and SIGQUIT begin a drain."
    )


class WorkerQueues(View, of="celery.apps.worker:Worker", feature="settings"):
    setup_queues = Patch("setup_queues", "Takes the pool's `queues` in place of `-Q`.")


class WorkerDefinitions(View, of="celery.apps.worker:Worker", feature="declare"):
    setup_queues = Patch("setup_queues", "Puts declared queues in place of the app's own.")


class CeleryQueues(View, of="celery.app.amqp:Queues", feature="declare"):
    add = Patch("add", "Adds a declared queue as it is declared.")
    missing = Patch("__missing__", "Finds a declared queue that the app does not define.")


class PreforkStart(View, of="celery.concurrency.prefork:TaskPool", feature="shareMemory"):
    on_start = Patch("on_start", "Calls `gc.freeze()` before the first fork.")


class CeleryMingle(View, of="celery.worker.consumer.mingle:Mingle", feature="mingle"):
    sync = Patch("sync", "Asks the other workers for revocations in the background.")
