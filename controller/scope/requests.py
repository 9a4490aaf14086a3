"""Reading a request, and answering one that is wrong: in words, and with no traceback."""

import logging
import math
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from controller.runs.folder import to_json
from controller.runtime.preflight import BARE_NUMBER_HINT
from controller.scope.instrument import MOST_WINDOW_S
from controller.support.errors import InputError
from hal.errors import SettleError

_CLIENTS_FAULTS = (HttpProcessingError, web.RequestPayloadError, ConnectionError)


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], _CLIENTS_FAULTS))


LOG = logging.getLogger(__name__)
LOG.addFilter(_is_our_fault)


def reply(entries: dict[str, Any], status: int = 200) -> web.Response:
    return web.Response(text=to_json(entries, None), status=status, content_type="application/json")


@web.middleware
async def in_words(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except _CLIENTS_FAULTS:
        return reply({"error": "the request is cut short or damaged", "remedy": "resend it"}, 400)
    except SettleError as error:
        remedy = error.remedy.replace(BARE_NUMBER_HINT, "")  # The page's fields carry their units.
        status = 400 if isinstance(error, InputError) else 409
        return reply({"error": error.reason, "remedy": remedy}, status)


def number(
    request: web.Request, name: str, default: float, least: float = -1e15, most: float = 1e15
) -> float:
    try:
        value = float(request.query.get(name, default))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(f"the query's `{name}` is wrong", f"give from {least:g} to {most:g}")
    return value


def window_of(request: web.Request) -> float:
    return number(request, "window", 5, 0.01, MOST_WINDOW_S)


def span_of(request: web.Request) -> tuple[float, float]:
    from_s = number(request, "from_s", math.nan)
    return from_s, number(request, "to_s", math.nan, least=from_s)
