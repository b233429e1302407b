"""Hands Celery the transport options and TLS files from its CeleryBroker's Secrets."""

from __future__ import annotations

import json
import os
from typing import Any

from ..support.versions import write_setting

_OPTIONS_VARIABLE = "CELERY_OPERATOR_TRANSPORT_OPTIONS"
_TLS_DIRECTORY_VARIABLE = "CELERY_OPERATOR_TLS_DIRECTORY"
_TLS_HOST_NAME_VARIABLE = "CELERY_OPERATOR_TLS_VERIFY_HOST_NAME"
_URL_VARIABLE = "CELERY_BROKER_URL"
_FILES = {"ca_certs": "ca.crt", "certfile": "tls.crt", "keyfile": "tls.key"}


class _EachHostsOwnName(dict):  # type: ignore[type-arg]
    """kombu fills in server_hostname only while it reads None, so just for the first of a list."""

    def __getitem__(self, key: str) -> Any:
        return None if key == "server_hostname" else super().__getitem__(key)


def secret_options() -> dict[str, Any]:
    return {**json.loads(os.environ.get(_OPTIONS_VARIABLE, "{}"))}


def use_tls_files(conf: Any) -> None:
    """Comes after the transport options are set. It may be called again."""
    directory = os.environ.get(_TLS_DIRECTORY_VARIABLE)
    if not directory:
        return
    import ssl

    paths = {option: os.path.join(directory, name) for option, name in _FILES.items()}
    options: dict[str, Any] = {
        option: path
        for option, path in paths.items()
        if os.path.exists(path) and os.path.getsize(path) > 0
    }
    options["cert_reqs"] = ssl.CERT_REQUIRED
    checks_name = os.environ.get(_TLS_HOST_NAME_VARIABLE) != "false"
    url = os.environ[_URL_VARIABLE]
    scheme = url.partition("://")[0].lower()
    if scheme in ("amqp", "amqps", "pyamqp", "librabbitmq"):
        named = _EachHostsOwnName(options, server_hostname=None)
        write_setting(conf, "broker_use_ssl", named if checks_name else options)
    elif scheme in ("redis", "rediss", "sentinel"):
        options = {f"ssl_{option}": value for option, value in options.items()}
        options["ssl_check_hostname"] = checks_name
        write_setting(conf, "broker_use_ssl", options)
        if scheme == "sentinel":
            _use_tls_with_sentinels(conf, options)
    else:
        return
    os.environ[_URL_VARIABLE] = ";".join(_without_ssl_query(each) for each in url.split(";"))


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


def _without_ssl_query(url: str) -> str:
    """One such option in a URL makes kombu drop the whole of broker_use_ssl."""
    start, _, query = url.partition("?")
    kept = [pair for pair in query.split("&") if pair and not pair.startswith("ssl_")]
    return f"{start}?{'&'.join(kept)}" if kept else start
