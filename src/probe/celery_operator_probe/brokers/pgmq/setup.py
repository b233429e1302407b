"""Makes pgmq's client use all of its connection string, and gives long names ones that fit."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import shutil
import ssl
from typing import Any, ClassVar

from kombu import Connection
from kombu.transport import pgmq as transport_module  # type: ignore[attr-defined]
from pgmq import PGMQueue
from pgmq.base import PGMQConfig
from psycopg import Error
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from ...contract import QUARANTINE_SUFFIX
from ...support.config import run_path
from ...upstream.brokers import PgmqChannel, PgmqClient, PgmqModule
from ...upstream.feature import Feature
from ...upstream.versions import write_setting
from ..setup import Setup

_LONGEST_NAME = 47
# A container that restarts gets a new control queue, since the operator drops the old one.
_THIS_PROCESS = os.urandom(8).hex()
# libpq would wait for ever on a server that has vanished.
_DEADLINES = {"connect_timeout": 10, "tcp_user_timeout": 30_000, "keepalives_idle": 10}


def name_that_fits(queue: str, name: str) -> str:
    """`name` is kombu's for the queue. The operator's pgmq/tables.ts does the same."""
    if queue.endswith(".pidbox") and ".reply." not in queue:
        return f"pidbox_{_digest(name + _THIS_PROCESS)}"
    if queue.endswith(QUARANTINE_SUFFIX) and len(name) > _LONGEST_NAME:
        return f"{name[:30]}_{_digest(name)}"
    return name


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _WholeConfig(PGMQConfig):  # type: ignore[misc]
    @property
    def dsn(self) -> str:
        """The library's own drops every option of conn_string, sslmode too, and quotes nothing."""
        fields = {
            "host": self.host,
            "port": self.port,
            "dbname": self.database,
            "user": self.username,
            "password": self.password,
        }
        return str(make_conninfo(**{**_DEADLINES, **fields, **_options_in(self.conn_string)}))


def _options_in(conn_string: str | None) -> dict[str, Any]:
    if not conn_string or "=" not in conn_string:
        return {}
    if "://" in conn_string:
        # The library reads a login that libpq would refuse, and has it already.
        conn_string = "postgresql://" + conn_string.partition("://")[2].rpartition("@")[2]
    return dict(conninfo_to_dict(conn_string))


def _whole(config: Any) -> _WholeConfig:
    return _WholeConfig(**{f.name: getattr(config, f.name) for f in dataclasses.fields(config)})


class _Client(PGMQueue):  # type: ignore[misc]
    def send_topic(self, *args: Any, **kwargs: Any) -> Any:
        """pgmq has no function for headers without a delay, so every event would fail."""
        return super().send_topic(*args, **{"delay": 0, **kwargs})


def _config_of(connection: Any, options: dict[str, Any]) -> _WholeConfig:
    """The client's configuration, built as kombu builds it."""
    if options.get("conn_string"):
        return _WholeConfig(conn_string=options["conn_string"])
    database = connection.virtual_host or ""
    return _WholeConfig(
        conn_string=None,
        host=connection.hostname or "",
        port=str(connection.port or ""),
        database=database[1:] if database.startswith("/") else database,
        username=connection.userid or "",
        password=connection.password or "",
    )


class PgmqSetup(Setup):
    name = "pgmq"
    broker_class = ".pgmq.broker:PgmqBroker"
    records_class = ".pgmq.records:PgmqRecords"
    layout_options: ClassVar = {"queue_name_prefix": ""}

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (Error,)

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        # In the connection string, since libpq's variables would reach the app's own databases too.
        files = {
            "sslmode": "verify-full" if checks_name else "verify-ca",
            "sslrootcert": options.get("ca_certs") or ssl.get_default_verify_paths().cafile,
            "sslcert": options.get("certfile"),
            "sslkey": options.get("keyfile") and _private_copy(options["keyfile"]),
        }
        transport = conf.broker_transport_options or {}
        config = _config_of(Connection(conf.broker_url), transport)
        conn_string = make_conninfo(config.dsn, **files)
        write_setting(conf, "broker_transport_options", {**transport, "conn_string": conn_string})

    def address(self, connection: Any) -> tuple[str, str]:
        config = _config_of(connection, connection.transport_options)
        fields = conninfo_to_dict(config.dsn)
        host, port = (str(fields[name]).partition(",")[0] for name in ("host", "port"))
        return f"{host.lower()}:{port}", str(fields["dbname"])

    def prepare(self, app: Any, feature: Feature) -> None:
        feature.require(PgmqModule, PgmqClient)
        feature.patch(PgmqModule.client_class, transport_module, lambda _, **kw: _Client(**kw))
        feature.patch(PgmqClient.open_pool, _Client, _open_pool)
        feature.patch(PgmqChannel.queue_name, transport_module.Channel, _name_of)


def _open_pool(open_pool: Any, client: Any) -> None:
    client.config = _whole(client.config)
    open_pool(client)


def _name_of(_original: Any, channel: Any, queue: str) -> str:
    return name_that_fits(queue, channel.canonical_queue_name(queue))


def _private_copy(path: str) -> str:
    """libpq refuses a key that others may read, as they may a mounted Secret."""
    copy = run_path("postgres.key")
    with open(path, "rb") as key, open(copy, "wb", opener=_open_privately) as target:
        shutil.copyfileobj(key, target)
    return copy


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
