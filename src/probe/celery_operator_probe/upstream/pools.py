"""What the probe needs of each type of pool: to follow its tasks, and to change its size."""

from .names import Name, Patch, View


class PreforkTaskPool(View, of="celery.concurrency.prefork:TaskPool", feature="pool"):
    processes = Name("_pool")
    flush = Patch("flush", "Keeps running and acknowledged jobs across a reconnect.")


class AsynPoolJobs(View, of="celery.concurrency.asynpool:AsynPool", feature="pool"):
    jobs = Name("_cache")
    unsent = Name("outbound_buffer")
    pipes_of_ready_children = Name("_all_inqueues")
    pipes_of_busy_children = Name("_busy_workers")


class Job(View, of="billiard.pool:ApplyResult", feature="pool"):
    child = Name("_write_to")


class GreenTaskPool(View, of="celery.concurrency.base:BasePool", feature="pool"):
    greenlets = Name("_pool")


class AsynPoolChildren(View, of="celery.concurrency.asynpool:AsynPool", feature="slots"):
    children = Name("_pool")
    size = Name("_processes")
    semaphore = Name("_putlock")
    start_missing_children = Name("_repopulate_pool")
    close_pipes_of = Name("_process_cleanup_queues")
    on_process_alive = Patch("on_process_alive", "Measures the memory of a new child.")


class ScheduledJob(View, of="billiard.pool:ApplyResult", feature="slots"):
    child = Name("_scheduled_for")


class Child(View, of="billiard.process:BaseProcess", feature="slots"):
    popen = Name("_popen")


class Executor(View, of="concurrent.futures.thread:ThreadPoolExecutor", feature="slots"):
    max_workers = Name("_max_workers")
    threads = Name("_threads")
    add_thread = Name("_adjust_thread_count")


class GeventGreenlets(View, of="gevent.pool:Pool", feature="slots"):
    semaphore = Name("_semaphore")


class AsynPoolModule(View, of="celery.concurrency.asynpool", feature="shortcuts"):
    for_each_pipe = Patch(
        "iterate_file_descriptors_safely",
        "Writes a job to an idle child without asking the poller first.",
    )


class HubWriters(View, of="kombu.asynchronous.hub:Hub", feature="shortcuts"):
    write_to = Name("consolidate_callback")


class GreenBackends(View, of="celery.app.backends", feature="shortcuts"):
    find_extensions = Patch(
        "load_extension_class_names", "Looks for installed result backends once, not for each task."
    )
