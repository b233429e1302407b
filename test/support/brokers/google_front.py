"""Google's REST endpoints, for tests: `google_front.py PORT PUBLIC_KEY_FILE`.

Each route, parameter, request and reply is held to Google's published discovery documents.
Pub/Sub's calls go on to Google's in-memory server. Monitoring and IAM answer as a test has told
them to: it posts to /test/PROJECT, and gets the project's calls in return.
"""

import json
import os
import re
import sys
from collections import defaultdict
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import googleapiclient
import grpc
from google.auth import jwt
from google.protobuf import empty_pb2, json_format
from google.pubsub_v1.types import pubsub

DOCUMENTS = Path(googleapiclient.__file__).parent / "discovery_cache/documents"
METRIC = "pubsub.googleapis.com/subscription/num_undelivered_messages"
BORROWED = "borrowed."
STATUSES = {"NOT_FOUND": 404, "INVALID_ARGUMENT": 400, "ALREADY_EXISTS": 409}
TYPES = {"string": str, "integer": int, "boolean": bool, "array": list, "object": dict}
# The gRPC method, its request and its reply.
FORWARDED = {
    "subscriptions.get": ("Subscriber/GetSubscription", "GetSubscription", "Subscription"),
    "subscriptions.patch": ("Subscriber/UpdateSubscription", "UpdateSubscription", "Subscription"),
    "subscriptions.pull": ("Subscriber/Pull", "Pull", "PullResponse"),
    "subscriptions.modifyAckDeadline": ("Subscriber/ModifyAckDeadline", "ModifyAckDeadline", None),
    "topics.publish": ("Publisher/Publish", "Publish", "PublishResponse"),
}

channel = grpc.insecure_channel(os.environ["PUBSUB_EMULATOR_HOST"])
public_key = Path(sys.argv[2]).read_text()
projects = defaultdict(lambda: {"samples": {}, "denied": [], "anonymous": False, "calls": []})


class Refusal(Exception):
    pass


def methods_in(resource):
    yield from resource.get("methods", {}).values()
    for inner in resource.get("resources", {}).values():
        yield from methods_in(inner)


def routes():
    for name in ("pubsub.v1", "monitoring.v3", "iamcredentials.v1"):
        document = json.loads((DOCUMENTS / f"{name}.json").read_text())
        for method in methods_in(document):
            pattern = re.sub(r"\\\{\w+\\\}", "[^/:]+", re.escape(f"/{method['flatPath']}"))
            yield re.compile(pattern), method, document["schemas"]


ROUTES = list(routes())


def check(value, schema, schemas):
    schema = schemas[schema["$ref"]] if "$ref" in schema else schema
    if not isinstance(value, TYPES[schema["type"]]) or value not in schema.get("enum", [value]):
        raise Refusal(400, f"{value!r} is no {schema.get('enum') or schema['type']}")
    for item in value if isinstance(value, list) else ():
        check(item, schema["items"], schemas)
    for name, item in value.items() if isinstance(value, dict) else ():
        inner = schema.get("properties", {}).get(name) or schema.get("additionalProperties")
        if inner is None:
            raise Refusal(400, f"unknown field {name}")
        check(item, inner, schemas)


def signer_of(authorization, service):
    token = authorization.removeprefix("Bearer ")
    if token.startswith(BORROWED):
        return token.removeprefix(BORROWED)
    try:
        claims = jwt.decode(token, certs=public_key, clock_skew_in_seconds=60)
    except ValueError as error:
        raise Refusal(401, str(error)) from error
    if "scope" not in claims and claims["aud"] != f"https://{service}.googleapis.com/":
        raise Refusal(401, "the token is for another service")
    return claims["sub"]


def forward(name, resource, body):
    method, request_name, reply_name = FORWARDED[name]
    if name == "subscriptions.patch":
        body["subscription"]["name"] = resource
    else:
        body["topic" if name.startswith("topics") else "subscription"] = resource
    request = json_format.ParseDict(body, getattr(pubsub, f"{request_name}Request").pb()())
    reply = getattr(pubsub, reply_name).pb() if reply_name else empty_pb2.Empty
    try:
        answer = channel.unary_unary(f"/google.pubsub.v1.{method}")(request.SerializeToString())
    except grpc.RpcError as error:
        raise Refusal(STATUSES.get(error.code().name, 503), error.details()) from error
    return json_format.MessageToDict(reply.FromString(answer))


def time_series(project, query):
    terms = dict(re.findall(r'([\w.]+) = "([^"]*)"(?: AND |$)', query["filter"]))
    subscription = terms.get("resource.labels.subscription_id")
    sample = projects[project]["samples"].get(subscription)
    if terms.get("metric.type") != METRIC or not sample:
        return {}
    times = (query["interval.startTime"], sample["at"], query["interval.endTime"])
    start, at, end = map(datetime.fromisoformat, times)
    point = {"interval": {"endTime": sample["at"]}, "value": {"int64Value": str(sample["count"])}}
    series = {"metricKind": "GAUGE", "valueType": "INT64", "points": [point]}
    return {"timeSeries": [series]} if start < at <= end else {}


def answer(verb, target, authorization, body):
    path, query = unquote(urlsplit(target).path), dict(parse_qsl(urlsplit(target).query))
    if path.startswith("/test/"):
        projects[path.removeprefix("/test/")].update(body)
        return projects[path.removeprefix("/test/")]
    found = (r for r in ROUTES if r[1]["httpMethod"] == verb and r[0].fullmatch(path))
    _pattern, method, schemas = next(found, None) or (None, None, None)
    if method is None:
        raise Refusal(400, "no such method")
    service, _, name = method["id"].split(".", 2)
    resource = path.split("/", 2)[2].rpartition(":")[0] or path.split("/", 2)[2]
    # An account is NAME@PROJECT.iam.gserviceaccount.com.
    project = re.search(r"@([^.]+)" if "@" in resource else r"projects/([^/]+)", resource)[1]
    is_anonymous = not authorization and projects[project]["anonymous"]
    signer = "nobody" if is_anonymous else signer_of(authorization, service)
    projects[project]["calls"].append({"method": name, "signer": signer})
    if name in projects[project]["denied"]:
        raise Refusal(403, "denied")
    for parameter, value in query.items():
        if parameter not in method["parameters"]:
            raise Refusal(400, f"unknown parameter {parameter}")
        check(value, method["parameters"][parameter], schemas)
    check(body, method.get("request", {"type": "object"}), schemas)

    if name == "timeSeries.list":
        reply = time_series(project, query)
    elif name == "serviceAccounts.generateAccessToken":
        reply = {"accessToken": BORROWED + resource.rpartition("/")[2]}
    else:
        reply = forward(name, resource, body)
    check(reply, method["response"], schemas)
    return reply


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_any(self):
        body = json.loads(self.rfile.read(int(self.headers.get("content-length", 0))) or "{}")
        try:
            status = 200
            reply = answer(self.command, self.path, self.headers.get("authorization", ""), body)
        except Refusal as refusal:
            status, message = refusal.args
            reply = {"error": {"code": status, "message": message}}
        text = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("content-length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_POST = do_PATCH = handle_any

    def log_message(self, *_):
        pass


ThreadingHTTPServer.request_queue_size = 256
ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
