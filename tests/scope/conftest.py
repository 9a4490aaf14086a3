import http.client
import json
import shutil
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests.axis.rigs import OBSTACLE, virtual_axis

PATIENCE_MS = 120_000
OFFLINE = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    flags = ["--no-first-run", *(f"--disable-{feature}" for feature in OFFLINE.split())]
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def new_page(browser):
    """Fails the test if a script throws, breaks the policy, or asks another host."""
    pages, faults = [], []

    def new(width=1366, height=768, **options):
        pages.append(
            page := browser.new_page(viewport={"width": width, "height": height}, **options)
        )
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        return page

    yield new
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture
def page(new_page):
    return new_page()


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
