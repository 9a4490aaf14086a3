"""Reading a request, and answering one that is wrong: in words, and with no traceback."""

import logging
import math
from collections.abc import Awaitable, Callable
from typing import Any, Self

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Middleware
from pydantic import BaseModel, ConfigDict, ValidationError

from controller.runs.folder import to_json
from controller.runtime.preflight import BARE_NUMBER_HINT
from controller.support.errors import InputError, TripError
from hal.errors import SettleError

MOST_WINDOW_S = 60.0
_CLIENTS_FAULTS = (HttpProcessingError, web.RequestPayloadError, ConnectionError)


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], _CLIENTS_FAULTS))


LOG = logging.getLogger(__name__)
LOG.addFilter(_is_our_fault)


class Request(BaseModel):
    """The JSON that the page sends."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, str_max_length=100)

    @classmethod
    async def read(cls, request: web.Request) -> Self:
        try:
            return cls.model_validate_json(await request.read() or b"{}")
        except ValidationError as error:
            finding = error.errors()[0]
            key = str(finding["loc"][0])[:100] if finding["loc"] else "the request"
            raise InputError(f"{key}: {finding['msg']}", "correct it, or reload the page") from None


def reply(entries: dict[str, Any], status: int = 200) -> web.Response:
    return web.Response(text=to_json(entries, None), status=status, content_type="application/json")


def in_words(tell: Callable[[str], None]) -> Middleware:
    """`tell` gets each refusal of something that a user asked to be done."""

    @web.middleware
    async def answer(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            return await handler(request)
        except _CLIENTS_FAULTS:
            return reply({"error": "the request is cut short or damaged", "remedy": "resend"}, 400)
        except SettleError as error:
            reason = error.reason
            remedy = error.remedy.replace(BARE_NUMBER_HINT, "")  # The page's fields have units.
            if request.method == "POST":
                is_trip = isinstance(error, TripError)  # It has its own banner.
                tell("The axis has tripped." if is_trip else _sentences(reason, remedy))
            status = 400 if isinstance(error, InputError) else 409
            return reply({"error": reason, "remedy": remedy}, status)

    return answer


def _sentences(reason: str, remedy: str) -> str:
    starts_with_a_word = reason.partition(" ")[0].isalpha()  # and not with a key of the config
    return f"{reason[0].upper() + reason[1:] if starts_with_a_word else reason}. Remedy: {remedy}."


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
