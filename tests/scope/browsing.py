"""What the tests in the browser share. Importing it skips them if playwright is missing."""

from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.axis.rigs import virtual_axis

expect = pytest.importorskip("playwright.sync_api").expect


@contextmanager
def served(overrides=None):
    from controller.scope.server import listening, serving

    with (
        listening(0) as listener,
        virtual_axis(overrides) as axis,
        serving(axis, listener, Path("saved")) as url,
    ):
        yield axis, url


def press(page, button, answer):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#message")).to_contain_text(answer)


def type_into(page, field, text):
    """Key by key, since that is when a browser drops characters."""
    page.fill(field, "")
    page.locator(field).press_sequentially(text)
