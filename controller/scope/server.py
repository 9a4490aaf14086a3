"""The HTTP server, on a thread of its own.

The page asks for each frame once it has drawn the last. So nothing is ever queued for a browser,
and one that is slow, stuck or closed costs nothing.
"""

import asyncio
import errno
import secrets
import socket
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aiohttp import web

from controller.axis.live import LiveAxis
from controller.scope import frames
from controller.scope.capture import Capture
from controller.scope.commander import Commander
from controller.scope.commands import COMMANDS, Context
from controller.scope.guard import add_headers, guard
from controller.scope.instrument import Instrument
from controller.scope.requests import LOG, in_words, number, reply, span_of, window_of
from controller.scope.spectrum import MOST_ROWS, error_spectrum
from controller.scope.trigger import Arming
from controller.scope.typed import FIELDS
from controller.scope.view import Place, View
from controller.serving.served import ServedAxis
from controller.support.errors import InputError, RefusedError

USUAL_PORT = 8040
_MOST_BODY_BYTES = 4096
_LOOK_EVERY_S = 0.05
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Scope:
    def __init__(self, axis: LiveAxis, folder: Path, served: ServedAxis | None = None) -> None:
        self.token = secrets.token_urlsafe(24)
        self._axis, self._files, self._instrument = axis, _page_files(), Instrument(axis)
        self.commander = Commander(Context(axis, self._instrument, folder), served)
        # Apart from the commands and from each other, so that none holds up a frame or a stop.
        self._reader, self._analyser = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def application(self) -> web.Application:
        middlewares = [guard(self.token), in_words(self.commander.refuse)]
        app = web.Application(middlewares=middlewares, client_max_size=_MOST_BODY_BYTES)
        app.on_response_prepare.append(add_headers)
        app.cleanup_ctx.append(self._looking)
        root = f"/{self.token}"
        app.router.add_get(root, self._add_slash)
        app.router.add_get(root + "/api/frame", self._frame)
        app.router.add_get(root + "/api/samples", self._samples)
        app.router.add_get(root + "/api/spectrum", self._spectrum)
        app.router.add_get(root + f"/api/reading/{{name:{'|'.join(FIELDS)}}}", self._reading)
        app.router.add_post(root + "/api/{name:freeze|run|disarm}", self._control)
        app.router.add_post(root + "/api/{name:show|discard}", self._control_kept)
        app.router.add_post(root + "/api/arm", self._arm)
        app.router.add_post(root + "/api/view", self._set_view)
        app.router.add_post(root + "/api/place", self._set_place)
        app.router.add_post(root + "/api/{name:stop|switch-off}", self._end)
        app.router.add_post(root + f"/api/{{name:{'|'.join(COMMANDS)}}}", self._command)
        app.router.add_get(root + "/{name:[^/]*}", self._file)
        return app

    def close(self) -> None:
        self.commander.close()
        self._reader.shutdown()
        self._analyser.shutdown()

    async def _add_slash(self, _request: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{self.token}/")

    async def _file(self, request: web.Request) -> web.Response:
        if not (path := self._files.get(request.match_info["name"] or "index.html")):
            raise web.HTTPNotFound
        return web.Response(
            body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8"
        )

    async def _frame(self, request: web.Request) -> web.Response:
        window_s = window_of(request)
        since = round(number(request, "since", 0, least=0))
        seen = request.query.get("revision")

        def build() -> dict[str, Any]:
            commands, status = self.commander.revision, self._instrument.look()
            revision = f"{commands}-{status.state}"
            return {
                "revision": revision,
                **({"setup": frames.setup(self._axis)} if seen != revision else {}),
                **self.commander.summary(status),
                **self._instrument.summary(),
                **frames.frame(self._axis, status, window_s, since),
            }

        return await self._read(build)

    async def _samples(self, request: web.Request) -> web.Response:
        capture, span_s = self._frozen(), span_of(request)
        cursors_s = [number(request, name, capture.at_s) for name in ("a_s", "b_s")]

        def build() -> dict[str, Any]:
            cursors = [capture.sample_near(at_s) for at_s in cursors_s]
            return {"number": capture.number, "cursors": cursors, **capture.samples(*span_s)}

        return await self._read(build)

    async def _spectrum(self, request: web.Request) -> web.Response:
        rate_hz = self._axis.config.loop.rate
        if "from_s" in request.query:
            rows = partial(self._frozen().between, *span_of(request))
        else:
            rows = partial(self._axis.latest, min(window_of(request), MOST_ROWS / rate_hz))
        return await self._read(lambda: error_spectrum(rows(), rate_hz), self._analyser)

    async def _reading(self, request: web.Request) -> web.Response:
        """Say how a command would understand a field's text."""
        field, query = FIELDS[request.match_info["name"]], request.query
        value = field.read(query.get("text", ""), "," if query.get("decimal_mark") == "," else ".")
        return reply({"reading": field.words(value)})

    async def _control(self, request: web.Request) -> web.Response:
        return await self._change(getattr(self._instrument, request.match_info["name"]))

    async def _control_kept(self, request: web.Request) -> web.Response:
        act = getattr(self._instrument, request.match_info["name"])
        return await self._change(act, round(number(request, "capture", 0)))

    async def _arm(self, request: web.Request) -> web.Response:
        trigger = (await Arming.read(request)).trigger()
        self.commander.forget_refusal()
        return await self._change(self._instrument.arm, trigger)

    async def _set_view(self, request: web.Request) -> web.Response:
        return await self._change(self._instrument.set_view, await View.read(request))

    async def _set_place(self, request: web.Request) -> web.Response:
        return await self._change(self._instrument.set_place, await Place.read(request))

    async def _command(self, request: web.Request) -> web.Response:
        stops = number(request, "stops", self.commander.stops)
        command = await COMMANDS[request.match_info["name"]].read(request)
        done = self.commander.submit(command, stops)
        return reply(await asyncio.shield(asyncio.wrap_future(done)))

    async def _end(self, request: web.Request) -> web.Response:
        is_halt = request.match_info["name"] == "stop"
        done = self.commander.halt() if is_halt else self.commander.switch_off()
        await asyncio.shield(asyncio.wrap_future(done))
        return reply({})

    async def _looking(self, _app: web.Application) -> AsyncIterator[None]:
        """An armed trigger waits for its event, also when no page is open."""

        async def look() -> None:
            while True:
                await asyncio.sleep(_LOOK_EVERY_S)
                if self._instrument.armed != "no":
                    await asyncio.wrap_future(self._reader.submit(self._instrument.look))

        task = asyncio.create_task(look())
        yield
        task.cancel()
        await asyncio.wait([task])

    async def _change(self, act: Callable[..., None], *arguments: object) -> web.Response:
        await asyncio.wrap_future(self._reader.submit(act, *arguments))
        return reply({})

    async def _read(
        self, build: Callable[[], dict[str, Any]], worker: ThreadPoolExecutor | None = None
    ) -> web.Response:
        return await asyncio.wrap_future((worker or self._reader).submit(lambda: reply(build())))

    def _frozen(self) -> Capture:
        if not (capture := self._instrument.capture):
            raise RefusedError("the plots are not frozen", "press Freeze")
        return capture


@contextmanager
def listening(port: int | None) -> Iterator[socket.socket]:
    """On loopback only. With no `port`, the usual one if it is free, and else any."""
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port {port} is out of range", "use 1 to 65535, or 0 for any")
    try:
        listener = socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is not None:
            problem = "is in use" if error.errno == errno.EADDRINUSE else "is not allowed"
            raise InputError(f"--port {port} {problem}", "choose another, or 0 for any") from None
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        yield listener


@contextmanager
def serving(
    axis: LiveAxis, listener: socket.socket, folder: Path, served: ServedAxis | None = None
) -> Iterator[str]:
    """Serve the page for an open axis, and give its address. Leaving stops the axis."""
    scope, loop = Scope(axis, folder, served), asyncio.new_event_loop()
    runner = web.AppRunner(scope.application(), access_log=None, logger=LOG, shutdown_timeout=0.5)
    thread = threading.Thread(target=loop.run_forever, name="scope", daemon=True)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/{scope.token}/"
    finally:
        scope.commander.switch_off()
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result(10)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        scope.close()
        loop.close()


def _page_files() -> dict[str, Path]:
    """All that is served. Importing bokeh would take long, and only its JavaScript is needed."""
    own = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
    bokeh = find_spec("bokeh")
    scripts = Path(str(bokeh and bokeh.origin)).parent / "server" / "static" / "js"
    return own | {name: scripts / name for name in ("bokeh.min.js", "bokeh-api.min.js")}
