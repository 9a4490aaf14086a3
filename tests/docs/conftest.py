import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support import SETTLE


@pytest.fixture
def cli(cli):
    """As elsewhere, but `settle serve` is left running, as in a terminal of its own."""

    def run(*words):
        if words[0] != "serve" or "--help" in words:
            return cli(*words)
        server = subprocess.Popen([*SETTLE, *words], stdout=subprocess.PIPE, text=True)
        stack.enter_context(server)
        stack.callback(server.kill)
        out = server.stdout.readline()
        return SimpleNamespace(code=server.poll() or 0, out=out, err="", json=None)

    with ExitStack() as stack:
        yield run
