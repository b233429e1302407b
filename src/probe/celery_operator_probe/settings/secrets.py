"""Hands Celery the transport options and TLS files from its CeleryBroker's Secrets."""

from __future__ import annotations

import json
import os
from typing import Any

from ..brokers.table import setup_for_tls
from ..contract import SECRET_OPTIONS_VARIABLE, TLS_DIRECTORY_VARIABLE, TLS_HOST_NAME_VARIABLE

_URL_VARIABLE = "CELERY_BROKER_URL"
_FILES = {"ca_certs": "ca.crt", "certfile": "tls.crt", "keyfile": "tls.key"}


def secret_options() -> dict[str, Any]:
    return {**json.loads(os.environ.get(SECRET_OPTIONS_VARIABLE, "{}"))}


def use_tls_files(conf: Any) -> None:
    """To be called after the transport options are set. It may be called again."""
    directory = os.environ.get(TLS_DIRECTORY_VARIABLE)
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
    checks_name = os.environ.get(TLS_HOST_NAME_VARIABLE) != "false"
    url = os.environ[_URL_VARIABLE]
    scheme = url.partition("://")[0].lower()
    setup = setup_for_tls(scheme)
    if setup is None:
        return
    setup.use_tls(conf, scheme, options, checks_name)
    os.environ[_URL_VARIABLE] = ";".join(_without_ssl_query(each) for each in url.split(";"))


def _without_ssl_query(url: str) -> str:
    """One such option in a URL makes kombu drop the whole of broker_use_ssl."""
    start, _, query = url.partition("?")
    kept = [pair for pair in query.split("&") if pair and not pair.startswith("ssl_")]
    return f"{start}?{'&'.join(kept)}" if kept else start
