"""The node under which ZooKeeper's queues lie."""

from __future__ import annotations

from kazoo.exceptions import KazooException

from ..setup import Setup


class ZooKeeperSetup(Setup):
    name = "zookeeper"
    broker_class = ".zookeeper.broker:ZooKeeperBroker"

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (KazooException,)

    def database(self, virtual_host: str) -> str:
        return "/".join(part for part in virtual_host.split("/") if part)
