"""Lets the Go tests drive a Python library. library_test.go describes the requests and replies."""

import json
import os
import sys
import traceback
from types import SimpleNamespace

ENDPOINT = sys.argv[1]
KEY_ID = os.environ["AWS_ACCESS_KEY_ID"]
SECRET = os.environ["AWS_SECRET_ACCESS_KEY"]


def serve(operations):
    """Answers each line of input by calling the function that its "op" names."""
    for line in sys.stdin:
        request = SimpleNamespace(**json.loads(line))
        try:
            reply = operations[request.op](request) or {}
        except Exception as error:
            traceback.print_exc()
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), flush=True)
