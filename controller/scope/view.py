"""How the plots are looked at. The server keeps it, so that every tab and a reload agree."""

from typing import Literal

from pydantic import Field

from controller.scope.requests import MOST_WINDOW_S, Request


class Place(Request):
    """The zoom and the two cursors in one capture."""

    capture: int
    from_s: float
    to_s: float
    cursors: tuple[float, float]
    selected: Literal[0, 1]  # the cursor that the arrows move
    next: Literal[0, 1]  # the cursor that a click places


class View(Request):
    window_s: float = Field(5.0, ge=0.01, le=MOST_WINDOW_S)
    summary: Literal["lateness", "spectrum"] = "lateness"
    steps: Literal["whole", "band"] = "whole"
