"""Sends tasks for test/support/producer.ts: a JSON request a line in, a JSON answer a line out."""

import json
import sys

from ledger_app import app


def send(task, count, args, kwargs, options):
    if task == "revoke":
        app.control.revoke(args)
        return args
    return [app.send_task(task, args, kwargs, **options).id for _ in range(count)]


if __name__ == "__main__":
    print(json.dumps({"ids": []}), flush=True)
    for line in sys.stdin:
        try:
            answer = {"ids": send(**json.loads(line))}
        except Exception as error:
            answer = {"error": repr(error)}
        print(json.dumps(answer), flush=True)
