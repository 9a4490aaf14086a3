"""The simulated rig alone, as a bench for any controller."""

import gc
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from controller.config.load import ConfigLike, load_config
from controller.config.model import Config
from controller.experiments.hil import check_faults, plant_spec
from controller.plots.plant import plot_plant
from controller.runs.folder import PLOT_FILE, check_folder
from controller.runs.info import FORMAT, HilFacts, RunInfo
from controller.runs.plant_log import KIND, logging_to
from controller.runtime.recording import versions
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError
from controller.support.output import Place, keeping_result
from controller.support.signals import SignalGuard
from hal.hostmot2.options import endpoint
from hal.serial.port import DEFAULT_BAUD, open_port
from sim.hil.settings import PlantSpec

if TYPE_CHECKING:
    from sim.hil.hostmot2.udp_server import UdpServer
    from sim.hil.plant import Plant
    from sim.hil.serial_server import SerialServer

_SLICE_S = 0.02
_PLACE_OF_LINK = {"serial": "port", "hostmot2": "listen"}
_CARD = "7I97"  # Every version of LinuxCNC and mesaflash that knows its successor knows this too.


def serve_plant(
    config: ConfigLike = None,
    *,
    link: Literal["serial", "hostmot2"] = "serial",
    port: str | None = None,
    listen: str | None = None,
    duration: Quantity | None = None,
    lockstep: bool = False,
    out: str | os.PathLike[str] | None = None,
    plot: bool = True,
    ready: Callable[[str], None] = lambda _port: None,
    **impairments: Any,
) -> dict[str, Any]:
    """Serve until `duration` is over, a signal comes or the link goes; return the plant's record.

    The serial link needs a `port`, where `pty` makes a pseudo-terminal, and `hostmot2` an address
    to `listen` on. `ready` is told the one or the other once it answers. With `out`, the record's
    `run` is that folder.
    """
    config = load_config(config)
    place = _place(link, port=port, listen=listen)
    spec = plant_spec(config, impairments, lockstep=lockstep)
    check_faults(link, spec.impairments)
    duration_s = math.inf if duration is None else quantity("duration", duration, "time")
    if duration_s <= 0:
        raise InputError(f"duration = {duration!r} is not positive", "leave it out to serve on")
    if out is not None:
        check_folder(out := Path(out))

    from sim.hil.plant import Plant
    from sim.hil.witness import Witness

    signals, info, run = SignalGuard(lambda: None), _described(config, spec), None
    with signals.installed(), ExitStack() as stack:
        plant = Plant.of(spec)
        server, place = (_on_port if link == "serial" else _on_udp)(stack, plant, spec, place)
        stack.enter_context(signals.deferred())
        if out is not None:
            run, log = stack.enter_context(logging_to(out, info))
            server.device = Witness(server.device, plant, log.add)
        gc.freeze()  # To look through all that is loaded would hold a reply up for 0.1 s.
        stack.callback(gc.unfreeze)
        ready(place)
        until_s = time.monotonic() + duration_s
        while server.connected and not signals.received and time.monotonic() < until_s:
            server.serve(_SLICE_S)
        reason = "signal" if signals.received else "completed" if server.connected else "unplugged"
        truth, faults = {**plant.truth(), **server.counts}, spec.impairments.model_dump()
        info["stop_reason"] = reason
        info["hil"] = HilFacts(link=link, lockstep=lockstep, plant=truth, impairments=faults)
    if run and out and plot and len(run.samples):
        with keeping_result(info["notes"]), Place(out / PLOT_FILE).draft() as draft:
            plot_plant(run, draft)
    ending = {"port": place, "stop_reason": reason, "signal_number": signals.received}
    return {**truth, **ending, "run": out}


def _place(link: str, **places: str | None) -> str:
    if not (wanted := _PLACE_OF_LINK.get(link)):
        raise InputError(f"link = {link!r} cannot be served", "use serial or hostmot2")
    for key, place in places.items():
        if place is not None and key != wanted:
            raise InputError(
                f"the {link} link has no `{key}`", f"use --{wanted}, or another --link"
            )
    if not (place := places[wanted]):
        example = "pty" if link == "serial" else "127.0.0.1"
        raise InputError(f"the {link} link needs `{wanted}`", f"add, say, --{wanted} {example}")
    return place


def _on_port(
    stack: ExitStack, plant: "Plant", spec: PlantSpec, port: str
) -> tuple["SerialServer", str]:
    from sim.hil.pty import Pty
    from sim.hil.serial_device import SerialDevice
    from sim.hil.serial_server import SerialServer

    faults, lockstep = spec.impairments, spec.lockstep
    if port == "pty":
        stack.callback((pty := Pty()).close)
        port, descriptor = pty.port, pty.descriptor
    else:
        descriptor = stack.enter_context(open_port(port, faults.baud or DEFAULT_BAUD)).fileno()
        faults = faults.model_copy(update={"baud": None})  # A real wire is slow by itself.
    device, seed = SerialDevice(plant, lockstep=lockstep), spec.simulation.seed
    return SerialServer(device, descriptor, faults, lockstep=lockstep, seed=seed), port


def _on_udp(
    stack: ExitStack, plant: "Plant", spec: PlantSpec, listen: str
) -> tuple["UdpServer", str]:
    from sim.hil.hostmot2.card import EmulatedCard
    from sim.hil.hostmot2.udp_server import UdpServer, answering_at_once

    remedy = "use one of this PC's own IPv4 addresses, as ADDRESS or ADDRESS:PORT"
    try:
        peer = endpoint(listen)
    except ValueError:
        raise InputError(f"listen = {listen!r} is not the address of one port", remedy) from None
    card = EmulatedCard(plant, _CARD, lockstep=spec.lockstep)
    try:
        server = UdpServer(card, peer, spec.impairments, seed=spec.simulation.seed)
    except OSError as error:
        raise InputError(f"listen = {listen!r}: {error.strerror}", remedy) from None
    if not spec.lockstep:
        stack.enter_context(answering_at_once())
    return stack.enter_context(closing(server)), server.address


def _described(config: Config, spec: PlantSpec) -> RunInfo:
    return {
        "format": FORMAT,
        "kind": KIND,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "clock": "virtual" if spec.lockstep else "realtime",
        "stop_reason": "interrupted",
        "design": {},
        "notes": [],
        "config": config.model_dump(mode="json"),
        "versions": versions(),
    }
