import http.client
import json
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests.axis.rigs import OBSTACLE, virtual_axis


@pytest.fixture
def scope(tmp_path):
    """A server for an axis on the virtual clock: `.axis`, `.url`, and `.ask` to send a request."""
    pytest.importorskip("aiohttp")
    from controller.scope.server import listening, serving

    def ask(path, body=None, **headers):
        """POST if there is a body. A path with no leading slash is under the token."""
        connection = http.client.HTTPConnection(address.netloc, timeout=120)
        target = path if path.startswith("/") else address.path + path
        text = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", target, text, headers)
        response = connection.getresponse()
        response.body = response.read()
        if response.headers.get_content_type() == "application/json":
            response.json = json.loads(response.body)
        connection.close()
        return response

    with (
        listening(0) as listener,
        virtual_axis(OBSTACLE) as axis,
        serving(axis, listener, tmp_path / "saved") as url,
    ):
        address = urlsplit(url)
        yield SimpleNamespace(axis=axis, url=url, ask=ask, address=listener.getsockname())
