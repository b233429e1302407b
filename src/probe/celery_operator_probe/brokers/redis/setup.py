"""Redis's TLS options, and its database numbers."""

from __future__ import annotations

from typing import Any, ClassVar

from redis import RedisError

from ...upstream.versions import write_setting
from ..setup import Setup


class RedisSetup(Setup):
    name = "redis"
    broker_class = ".redis.broker:RedisBroker"
    records_class = ".redis.records:RedisRecords"
    follows_definitions = True
    layout_options: ClassVar = {
        "global_keyprefix": "",
        "sep": "\x06\x16",
        "priority_steps": [0, 3, 6, 9],
        "unacked_key": "unacked",
        "unacked_index_key": "unacked_index",
    }

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (RedisError,)

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        options = {f"ssl_{option}": value for option, value in options.items()}
        options["ssl_check_hostname"] = checks_name
        write_setting(conf, "broker_use_ssl", options)
        if scheme == "sentinel":
            _use_tls_with_sentinels(conf, options)

    def database(self, virtual_host: str) -> str:
        number = str(virtual_host).strip("/") or "0"
        return str(int(number)) if number.isdigit() else number


def _use_tls_with_sentinels(conf: Any, options: dict[str, Any]) -> None:
    transport = conf.broker_transport_options or {}
    given = transport.get("sentinel_kwargs")
    if given is None:
        # What redis-py would have used.
        given = {name: value for name, value in transport.items() if name.startswith("socket_")}
    if given.get("ssl", True):
        kept = {name: value for name, value in given.items() if not name.startswith("ssl_")}
        merged = {**transport, "sentinel_kwargs": {**kept, **options, "ssl": True}}
        write_setting(conf, "broker_transport_options", merged)
