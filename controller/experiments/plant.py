"""The simulated rig alone, on a serial port."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from controller.config.load import ConfigLike, load_config
from controller.experiments.hil import plant_spec
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError
from controller.support.signals import SignalGuard
from hal.serial.port import DEFAULT_BAUD, open_port

_SLICE_S = 0.02


def serve_plant(
    config: ConfigLike = None,
    *,
    port: str,
    duration: Quantity | None = None,
    lockstep: bool = False,
    ready: Callable[[str], None] = lambda _port: None,
    **impairments: Any,
) -> dict[str, Any]:
    """Serve until `duration` is over, a signal comes or the port goes; return the plant's record.

    The port `pty` makes a pseudo-terminal. `ready` is told the name of the port once it answers.
    """
    spec = plant_spec(load_config(config), impairments, lockstep=lockstep)
    duration_s = math.inf if duration is None else quantity("duration", duration, "time")
    if duration_s <= 0:
        raise InputError(f"duration = {duration!r} is not positive", "leave it out to serve on")

    from sim.hil.plant import Plant
    from sim.hil.pty import Pty
    from sim.hil.serial_device import SerialDevice
    from sim.hil.serial_server import SerialServer

    link, signals = spec.impairments, SignalGuard(lambda: None)
    with signals.installed(), ExitStack() as stack:
        if port == "pty":
            stack.callback((pty := Pty()).close)
            port, descriptor = pty.port, pty.descriptor
        else:
            descriptor = stack.enter_context(open_port(port, link.baud or DEFAULT_BAUD)).fileno()
            link = link.model_copy(update={"baud": None})  # A real wire is slow by itself.
        plant = Plant.of(spec)
        device = SerialDevice(plant, lockstep=lockstep)
        server = SerialServer(
            device, descriptor, link, lockstep=lockstep, seed=spec.simulation.seed
        )
        with signals.deferred():
            ready(port)
            until_s = time.monotonic() + duration_s
            while server.connected and not signals.received and time.monotonic() < until_s:
                server.serve(_SLICE_S)
    reason = "signal" if signals.received else "completed" if server.connected else "unplugged"
    ending = {"port": port, "stop_reason": reason, "signal_number": signals.received}
    return {**plant.truth(), **server.counts, **ending}
