"""What the tests in the browser share. Importing it skips them if playwright is missing."""

import json
from contextlib import contextmanager
from pathlib import Path

import pytest

import controller
from hal.units import parse_quantity

expect = pytest.importorskip("playwright.sync_api").expect

CONFIGS = Path(__file__).parents[2] / "configs"


@contextmanager
def served(overrides=None, template=None, **arguments):
    from controller.scope.server import listening, serving

    config = controller.load_config(template and CONFIGS / template, overrides)
    with (
        listening(0) as listener,
        controller.LiveAxis(config, clock="virtual", **arguments) as axis,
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


def shown_ms(page):
    """The time axes of the four strips, which must agree."""
    (only,) = page.evaluate(
        """() => [...new Set(Bokeh.documents.flatMap((document) => document.roots())
            .filter((plot) => plot.renderers[0].glyph.type === "Patch")
            .map(({ x_range }) => JSON.stringify([x_range.start, x_range.end])))]"""
    )
    return json.loads(only)


def point_at(page, time_ms):
    """The place on the page, as BokehJS itself maps it."""
    return page.evaluate(
        """(time_ms) => {
            const view = Bokeh.index.roots.find(({ el }) => el.closest("#position-plot"));
            const { left, top } = view.el.getBoundingClientRect();
            return [left + view.frame.x_scale.compute(time_ms), top + 30];
        }""",
        time_ms,
    )


def cursor_row(page, name):
    return page.locator("#cursor-rows tr").nth(["A", "B", "B − A"].index(name)).locator("td")


def cursor_ms(page):
    """The times of A and B, as the table gives them."""
    texts = page.locator("#cursor-rows td:nth-child(2)").all_inner_texts()[:2]
    return [1e3 * parse_quantity(text, "time") for text in texts]
