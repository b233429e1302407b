"""The node under which ZooKeeper's queues lie."""

from __future__ import annotations

from ..setup import Setup


class ZooKeeperSetup(Setup):
    def database(self, virtual_host: str) -> str:
        return "/".join(part for part in virtual_host.split("/") if part)
