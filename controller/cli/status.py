"""Say how a served axis stands, also while a command runs on it."""

import os
from argparse import ArgumentParser
from dataclasses import asdict
from typing import TYPE_CHECKING

from controller.cli import options
from controller.cli.console import Console
from controller.cli.report import Report, fill

if TYPE_CHECKING:
    from controller.axis.status import LiveStatus
    from controller.serving.caller import Caller
    from controller.serving.served import ServedAxis

_ROWS = {
    "busy with": "{busy}",
    "trip": "{trip.name}: {trip.reason}; `settle reset --axis {name}` acknowledges it",
    "output": "{output_v:3}",
    "coil heat": "{heat_percent}",
    "gains": "{law}: {gains:.6g}",
    "server": "process {pid}, on the {clock} clock",
}


def configure(parser: ArgumentParser) -> None:
    options.add_served_axis(parser)


def act(served: "ServedAxis", _caller: "Caller", console: Console) -> int:
    axis, status = served.axis, served.axis.status
    entries = {"name": served.name, "busy": served.busy_with, **asdict(status)}
    del entries["late_counts"]
    entries |= {"law": axis.design.law, "gains": axis.design.gains, "simulated": axis.simulated}
    report = Report(entries | {"clock": axis._session.clock, "pid": os.getpid()})
    report.row("axis", "{name}, {words}", words=standing(status))
    report.rows(_ROWS, heat_percent=100 * status.heat)
    report.show(console)
    return 0


def standing(status: "LiveStatus") -> str:
    """Such as `holding at 2 mm`."""
    words = {"stopping": "parking", "interrupted": "off"}.get(status.state, status.state)
    if status.state == "enabled":
        is_steered = status.axis_state == "position"
        steered = "moving" if status.is_moving else "holding"
        words = steered if is_steered else f"in the state {status.axis_state}"
    where = fill(" at {position_m:6}", {"position_m": status.position_m})
    return f"{words}{where if status.position_is_live else ''}" + (
        ", and not homed" * (status.homed is False)
    )
