"""Asks the scope for frames, as its `page` does or `greedy`, and writes a dot for each."""

import itertools
import json
import os
import sys
import time
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

_FRAME_S, _SPECTRUM_S = 0.04, 1.0  # as in scope.js


def _stream(url: str, manner: str) -> None:
    address = urlsplit(url)
    connection, query = HTTPConnection(address.netloc), "window=30"

    def ask(route: str, body: str | None = None) -> Any:
        connection.request("POST" if body else "GET", f"{address.path}api/{route}", body)
        return json.load(connection.getresponse())

    ask("arm", json.dumps({"channel": "speed_m_s", "level": "1000 m/s"}))  # It never fires.
    for count in itertools.count():
        began_s = time.monotonic()
        frame = ask(f"frame?{query}")
        os.write(1, b".")
        if count % round(_SPECTRUM_S / _FRAME_S) == 0:
            ask("spectrum?window=5")
        if manner == "page":
            query = f"window=5&since={frame['trace']['number'][-1]}&revision={frame['revision']}"
            time.sleep(max(began_s + _FRAME_S - time.monotonic(), 0))


if __name__ == "__main__":
    _stream(*sys.argv[1:])
