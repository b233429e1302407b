"""Says where kombu would connect for each URL in a JSON list, without connecting."""

import json
import logging
import ssl
import sys

from kombu import Connection
from kombu.transport.redis import Channel
from kombu.utils.url import parse_url


def amqp_endpoint(connection, _url):
    for name, default in connection.transport.default_connection_params.items():
        if not getattr(connection, name):
            setattr(connection, name, default)
    return {
        "host": connection.hostname,
        "port": connection.port,
        "username": connection.userid,
        "password": connection.password,
        "virtualHost": connection.virtual_host,
        "tls": bool(connection.ssl),
    }


def redis_endpoint(connection, url):
    # A channel's constructor would connect.
    channel = Channel.__new__(Channel)
    channel.connection = connection.transport
    params = channel._connparams()
    is_stated = isinstance(parse_url(url).get("ssl"), dict)
    secure = params["connection_class"] is Channel.connection_class_ssl
    return {
        "host": "localhost" if connection.hostname is None else params["host"],
        "port": params["port"],
        "username": params["username"],
        "password": params["password"],
        "database": params["db"],
        "tls": secure,
        # Where the URL says nothing, kombu checks nothing, and the operator must.
        "verifies": secure and not (is_stated and params.get("ssl_cert_reqs") == ssl.CERT_NONE),
    }


def endpoints(url):
    connection = Connection(url)
    endpoint = amqp_endpoint if connection.transport.driver_type == "amqp" else redis_endpoint
    found = [endpoint(connection, url.split(";")[0])]
    for alternate in connection.alt[1:]:
        connection.switch(alternate)
        found.append(endpoint(connection, alternate))
    return found


def outcome(url):
    try:
        return endpoints(url)
    except Exception:
        return None


if __name__ == "__main__":
    logging.disable()
    json.dump([outcome(url) for url in json.load(sys.stdin)], sys.stdout)
