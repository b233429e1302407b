"""Tells `celery-operator import` what celery beat would send for an app.

It runs on the user's own Python, passed with -c, so it is one file. It reads a request as JSON
on standard input and writes the answer as the last line of standard output. It sends nothing.
The shapes of both are in src/cli/import/python.ts.
"""

from __future__ import annotations

import json
import os
import sys
from datetime import datetime, timedelta
from typing import Any

SIGNATURE_TASKS = ("celery.chain", "celery.group", "celery.chord")
# What a task's decorator sets for the sender. Its time limits are the worker's to apply.
SENDER_OPTIONS = ("queue", "exchange", "routing_key", "priority", "expires", "serializer")
# All that django-celery-beat keeps of an entry's options.
DATABASE_OPTIONS = ("queue", "exchange", "routing_key", "priority", "headers", "expire_seconds")
ENTRY_KEYS = (
    *("task", "schedule", "args", "kwargs", "options", "relative", "total_run_count"),
    *("last_run_at", "enabled", "one_off", "start_time", "expires", "description"),
)
CRONTAB_FIELDS = {
    "minute": "minute",
    "hour": "hour",
    "dayOfMonth": "day_of_month",
    "monthOfYear": "month_of_year",
    "dayOfWeek": "day_of_week",
}


class UnsupportedError(Exception):
    """The entry cannot be a CelerySchedule. The message says why."""


def load_app(name: str) -> Any:
    """Does what `celery beat` does before it reads the schedule."""
    from celery import Celery
    from celery.app.utils import find_app

    app = find_app(name)
    if not isinstance(app, Celery):
        raise SystemExit(f"{name} is not a Celery app")
    app.conf.get("beat_schedule")  # Fires on_after_configure.
    app.loader.init_worker()  # Sets up Django, and imports the task modules.
    app.finalize()
    return app


def django_settings() -> dict[str, bool] | None:
    """What decides how django-celery-beat reads times, if the app is a Django project."""
    settings: Any = getattr(sys.modules.get("django.conf"), "settings", None)
    if settings is None or not settings.configured:
        return None
    return {
        "useTz": bool(settings.USE_TZ),
        "tzAware": bool(getattr(settings, "DJANGO_CELERY_BEAT_TZ_AWARE", True)),
        "hasBeat": any(name.startswith("django_celery_beat") for name in settings.INSTALLED_APPS),
    }


def scheduler_kind(scheduler: Any) -> str:
    """One of plain, database, redbeat and other."""
    from kombu.utils.imports import symbol_by_name

    try:
        names = " ".join(f"{c.__module__}.{c.__name__}" for c in symbol_by_name(scheduler).__mro__)
    except Exception:
        # It may need a Django that is not set up here.
        names = str(scheduler)
    if "django_celery_beat" in names or names == "django":
        return "database"
    if "redbeat" in names:
        return "redbeat"
    return "plain" if names.startswith("celery.beat") else "other"


def is_celerys(method: Any) -> bool:
    """Asks where the code was written, since a wrapper copies the name of what it wraps."""
    return str(getattr(method, "__globals__", {}).get("__name__")).startswith("celery.app.")


def zone_name(zone: Any) -> str | None:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or ("UTC" if str(zone) == "UTC" else None)


def is_plain(schedule: Any, base: type) -> bool:
    methods = ("is_due", "remaining_estimate", "remaining_delta", "now")
    return isinstance(schedule, base) and all(
        getattr(type(schedule), name, None) is getattr(base, name, None) for name in methods
    )


def describe_timing(app: Any, entry: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    from celery import schedules

    schedule: Any = schedules.maybe_schedule(
        entry["schedule"], entry.get("relative", False), app=app
    )
    is_zoned = type(schedule).__name__ == "TzAwareCrontab"
    if is_zoned or is_plain(schedule, schedules.crontab):
        zone = schedule.tz
        if schedule.nowfun and not is_zoned:
            zone = schedule.nowfun().tzinfo or zone
            notes.append(f"its nowfun is not carried over, only that function's zone, {zone}")
        fields = {
            ours: {
                "written": str(getattr(schedule, f"_orig_{theirs}")),
                "values": sorted(getattr(schedule, theirs)),
            }
            for ours, theirs in CRONTAB_FIELDS.items()
        }
        return {"crontab": fields, "timeZone": zone_name(zone)}
    if type(schedule).__module__ == "django_celery_beat.clockedschedule":
        return {"at": schedule.clocked_time.isoformat()}
    if is_plain(schedule, schedules.solar):
        place = {"latitude": schedule.lat, "longitude": schedule.lon}
        return {"solar": {"event": schedule.event, **place}}
    if is_plain(schedule, schedules.schedule):
        if schedule.relative:
            notes.append("relative is not carried over: slots are rounded in UTC; see startAt")
        return {"everySeconds": schedule.run_every.total_seconds()}
    raise UnsupportedError(f"its schedule is a {type(schedule).__name__}, with rules of its own")


def to_json(value: Any, what: str) -> str:
    from kombu.utils.json import dumps

    try:
        return str(dumps(value))
    except (TypeError, ValueError) as error:
        raise UnsupportedError(f"its {what} cannot be written as JSON: {error}") from error


def describe_route(app: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Follows Celery's send_task_message, and takes what it uses out of the options."""
    queue = options.pop("queue", None) or app.amqp.default_queue
    exchange, key = options.pop("exchange", None), options.pop("routing_key", None)
    exchange = getattr(exchange, "name", exchange)
    kind = options.pop("exchange_type", None) or getattr(queue.exchange, "type", "direct")
    if kind == "direct" and not (exchange and key):
        return {"queue": queue.name}
    if exchange is None:
        exchange = queue.exchange.name or app.conf.task_default_exchange
        key = key or queue.routing_key or app.conf.task_default_routing_key
    if not exchange:
        return {"queue": key or queue.name}
    bound = [
        other
        for other in (queue, *app.amqp.queues.values())
        if getattr(other.exchange, "name", None) == exchange and other.routing_key == key
    ]
    target = bound[0] if bound else queue
    # A Broadcast queue has a random name, and the one that people use as its alias.
    return {"queue": target.alias or target.name, "exchange": exchange, "routingKey": key or ""}


def describe_task(app: Any, entry: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    name, args, kwargs = entry["task"], list(entry.get("args") or ()), entry.get("kwargs") or {}
    if name in SIGNATURE_TASKS:
        raise UnsupportedError("it is a chain, group or chord; schedule a task that starts it")
    if any(type(value).__name__ == "BeatLazyFunc" for value in (*args, *kwargs.values())):
        raise UnsupportedError("it has arguments that beat works out anew for each run")

    task = app.tasks.get(name)
    if task is None:
        notes.append(f"this app has no task {name}, so no option of its decorator is carried over")
    elif not is_celerys(task.apply_async):
        notes.append(
            "beat sends it through the task's own apply_async, which the operator bypasses; "
            "if that sets a queue, arguments or headers, or takes a lock, do so in the schedule"
        )
    options = {key: getattr(task, key, None) for key in SENDER_OPTIONS}
    options.update(entry.get("options") or {})
    options = {key: value for key, value in options.items() if value is not None}
    options = dict(
        app.amqp.router.route(options, options.get("route_name", name), args, kwargs, task)
    )
    options.pop("route_name", None)

    described = {
        "name": name,
        "argsJson": to_json(args, "args"),
        "kwargsJson": to_json(kwargs, "kwargs"),
        "headersJson": to_json(options.pop("headers", None) or {}, "headers"),
        **describe_route(app, options),
        "priority": options.pop("priority", None),
        "timeLimitSeconds": options.pop("time_limit", None),
        "softTimeLimitSeconds": options.pop("soft_time_limit", None),
        "ignoreResult": options.pop("ignore_result", None),
        **describe_expiry(app, options.pop("expires", None)),
    }
    if (options.pop("serializer", None) or app.conf.task_serializer) != "json":
        notes.append("it is sent as JSON, not with the serializer that it had")
    notes.extend(f"the option {key} is not carried over" for key in sorted(options))
    return described


def describe_expiry(app: Any, expires: Any) -> dict[str, Any]:
    from celery.utils.time import maybe_iso8601, maybe_make_aware

    if isinstance(expires, (str, datetime)):
        end: Any = maybe_iso8601(expires)
        return {"endAt": maybe_make_aware(end, app.timezone).isoformat()}
    return {
        "expiresSeconds": expires.total_seconds() if isinstance(expires, timedelta) else expires
    }


def as_database_keeps(
    app: Any, name: str, entry: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """Follows django-celery-beat's ModelEntry.from_entry."""
    from celery.schedules import crontab

    given = entry.get("options") or {}
    notes.extend(
        f"django-celery-beat ignores the option {key}, so it is not carried over"
        for key in sorted(set(given) - set(DATABASE_OPTIONS))
    )
    options = {key: given[key] for key in DATABASE_OPTIONS if key in given}
    options["headers"] = {**(options.get("headers") or {}), "periodic_task_name": name}
    schedule = entry["schedule"]
    if is_plain(schedule, crontab) and schedule.nowfun:
        notes.append("django-celery-beat ignores its nowfun, so it runs in the app's time zone")
        fields = {key: getattr(schedule, f"_orig_{key}") for key in CRONTAB_FIELDS.values()}
        schedule = crontab(**fields, app=app)
    return {**entry, "schedule": schedule, "options": options, "relative": False}


def describe_row(entry: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """The keys beside the task and its schedule. Most work only in django-celery-beat."""
    from celery.utils.time import maybe_iso8601

    def time(key: str) -> str | None:
        value = maybe_iso8601(entry.get(key)) if isinstance(entry.get(key), str) else entry.get(key)
        if value is None:
            return None
        if not isinstance(value, datetime) or value.tzinfo is None:
            raise UnsupportedError(f"its {key} is not a datetime with a time zone; make it one")
        return value.isoformat()

    unknown = sorted(set(entry) - set(ENTRY_KEYS))
    notes.extend(
        f"beat makes no use of the key {key}, so it is not carried over" for key in unknown
    )
    return {
        "enabled": bool(entry.get("enabled", True)),
        "oneOff": bool(entry.get("one_off")),
        "startAt": time("start_time"),
        "endAt": time("expires"),
        "lastRunAt": time("last_run_at"),
        "description": str(entry.get("description") or ""),
    }


def describe(app: Any, name: str, entry: dict[str, Any], scheduler: str | None) -> dict[str, Any]:
    """With no scheduler, the entry is only a call to route."""
    notes: list[str] = []
    timing = row = None
    try:
        if scheduler == "database":
            entry = as_database_keeps(app, name, entry, notes)
        options = dict(entry.get("options") or {})
        if scheduler in ("database", "unsure") and "expire_seconds" in options:
            seconds = options.pop("expire_seconds")
            entry = {**entry, "options": {**options, "expires": seconds} if seconds else options}
        if scheduler:
            timing, row = describe_timing(app, entry, notes), describe_row(entry, notes)
        task = describe_task(app, entry, notes)
    except UnsupportedError as error:
        return {"name": name, "problem": str(error)}
    except Exception as error:
        return {"name": name, "problem": f"reading it raised {error!r}"}
    return {"name": name, "timing": timing, "row": row, "task": task, "notes": notes}


def needs_cleanup(app: Any, notes: list[str]) -> bool:
    """Asks the backend's class, since making a backend may connect to it."""
    from celery.app.backends import by_url

    if not app.conf.result_expires:
        return False
    try:
        found: Any = by_url(app.backend_cls or app.conf.result_backend, app.loader)
        backend = found[0]
    except Exception as error:
        notes.append(f"the result backend cannot be loaded ({type(error).__name__})")
        return True
    if backend.__name__ == "DisabledBackend":
        notes.append("celery.backend_cleanup is not added: with no result backend it does nothing")
        return False
    return not backend.supports_autoexpire


def app_notes(app: Any) -> list[str]:
    from celery import signals

    notes = []
    if not {"json", "application/json"} & set(app.conf.accept_content):
        notes.append("accept_content lacks json, so workers will refuse these tasks; add it")
    if app.conf.task_compression:
        notes.append("task_compression is not carried over")
    if app.conf.task_always_eager:
        notes.append("task_always_eager is on, so beat runs tasks itself; are these test settings?")
    if not is_celerys(app.send_task):
        notes.append("the app has its own send_task, which the operator bypasses")
    if signals.beat_init.receivers:
        notes.append("handlers of beat_init did not run; schedules that they add are missing")
    if signals.before_task_publish.receivers or signals.after_task_publish.receivers:
        notes.append("handlers of before_task_publish and after_task_publish will not run")
    return notes


def answer(request: dict[str, Any]) -> dict[str, Any]:
    from celery.schedules import crontab

    app = load_app(request["app"])
    notes = app_notes(app)
    django = django_settings()
    deadline = app.conf.get("beat_cron_starting_deadline")
    entries = dict(app.conf.beat_schedule or {})
    about = {
        "django": django,
        "entryNames": [str(name) for name in entries],
        "startingDeadlineSeconds": None if deadline is None else float(deadline),
        "notes": notes,
        "resultsExpire": bool(app.conf.result_expires),
        "timeZone": zone_name(app.timezone),
    }
    if "calls" in request:
        calls = [json.loads(call) for call in request["calls"]]
        return {**about, "entries": [describe(app, call["task"], call, None) for call in calls]}

    scheduler = scheduler_kind(request.get("scheduler") or app.conf.beat_scheduler)
    # Most projects name the scheduler on beat's command line, which cannot be seen from here.
    if scheduler == "plain" and not request.get("scheduler") and django and django["hasBeat"]:
        scheduler = "unsure"
    if "celery.backend_cleanup" not in entries and needs_cleanup(app, notes):
        notes.append("added celery.backend_cleanup, as beat does for this result backend")
        entries["celery.backend_cleanup"] = {
            "task": "celery.backend_cleanup",
            "schedule": crontab(minute="0", hour="4"),
            "options": {"expire_seconds" if scheduler == "database" else "expires": 12 * 3600},
        }
    described = [describe(app, str(name), entry, scheduler) for name, entry in entries.items()]
    return {**about, "scheduler": scheduler, "entries": described}


def main() -> None:
    request = json.loads(sys.stdin.buffer.read())
    # Whatever the app prints goes to standard error.
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.path.insert(0, os.getcwd())
    output.write("\n" + json.dumps(answer(request), default=str) + "\n")
    for stream in (output, sys.stdout, sys.stderr):
        stream.flush()
    # The app may have started threads, which would keep the process alive.
    os._exit(0)


if __name__ == "__main__":
    main()
