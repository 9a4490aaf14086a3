"""Serve a live page that shows, moves and retunes the axis, until Ctrl-C."""

import getpass
import socket
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path

from controller.cli import options
from controller.cli.console import Console, table
from controller.support.errors import InputError


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--port", type=int, metavar="N", help="(default: 8040, or any if in use)")
    parser.add_argument("--enable", action="store_true", help="hold position from the start")
    options.add_yes(parser)
    parser.add_argument("--history", metavar="T", help="samples to keep (default: 30 s)")
    parser.add_argument(
        "--out", type=Path, default=Path("runs"), metavar="DIR", help="to save in (default: runs/)"
    )
    options.add_clock(parser)
    parser.add_argument("--name", help="also take commands that have --axis NAME")


def execute(arguments: Namespace, console: Console) -> int:
    if missing := [name for name in ("aiohttp", "bokeh") if not find_spec(name)]:
        raise InputError(
            f"the scope needs {' and '.join(missing)}", "pip install 'settle-rt[scope]'"
        )
    from controller.axis.live import LiveAxis
    from controller.cli.answering import served_as
    from controller.runs.folder import check_folder
    from controller.scope.server import listening, serving
    from controller.serving.watch import watch

    axis = LiveAxis(options.source(arguments), clock=arguments.clock, history=arguments.history)
    check_folder(arguments.out / f"{time.time_ns()}")
    name, folder, served = arguments.name, arguments.out, None
    with listening(arguments.port) as listener, ExitStack() as stack:
        if name is None:
            console.progress("compiling the loop and opening the devices", None)
            stack.enter_context(axis)
        else:
            folder = folder.absolute()  # A command takes the process to its client's directory.
            served = stack.enter_context(served_as(name, axis, console))
        console.notes(axis.notes)
        if arguments.enable:
            (served or axis).enable(options.confirmation(arguments, console))
        port = listener.getsockname()[1]
        with serving(axis, listener, folder, served) as url:
            ssh = f"ssh -L {port}:127.0.0.1:{port} {_login()}"
            rows = [("open", url), ("from another PC, first", ssh), ("to end", "Ctrl-C")]
            entries = {"url": url, "port": port, "ssh": ssh}
            if served:
                entries["name"] = name
                rows.insert(-1, ("from a terminal", f"settle step --axis {name}"))
            console.result(entries, table(rows), on_one_line=bool(served))
            watch(axis, console.tell, pace=arguments.clock == "virtual")


def _login() -> str:
    with suppress(KeyError, OSError):  # A container's user may have no name.
        return f"{getpass.getuser()}@{socket.gethostname()}"
    return socket.gethostname()
