"""What the page may ask for. `LiveAxis` holds each request to the limits; none names a file."""

import itertools
import time
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from controller.axis.live import LiveAxis
from controller.scope.instrument import Instrument
from controller.scope.requests import Request
from controller.scope.typed import FIELDS, DecimalMark, step_m
from controller.support.errors import InputError, RefusedError, TripError
from hal.units import format_quantity

_length = FIELDS["target"].words
_WATCH_AFTER_RESET_S, _WATCH_AFTER_RESET_CYCLES = 0.1, 20


class Context(NamedTuple):
    """What a command works on. Files go into `folder`."""

    axis: LiveAxis
    instrument: Instrument
    folder: Path


class Question(NamedTuple):
    """Nothing was done. To agree, send the command again with `agreed` set to `plan`."""

    plan: str
    details: str


class Command(Request):
    doing: ClassVar[str]
    gives_way: ClassVar[bool] = False  # to another such command, at once

    def run(self, context: Context) -> str | Question:
        """Return what was done, in words for the user."""
        raise NotImplementedError


class Enable(Command):
    doing = "Enabling"
    agreed: str | None = Field(None, max_length=1000)

    def run(self, context: Context) -> str | Question:
        axis = context.axis
        if (state := axis.status.state) == "stopping":
            raise RefusedError("the axis is switching off", "wait until it is off")
        start_m = sum(axis.travel) / 2 if axis.config.homing.is_set else None
        plan = _plan(axis, seeks := self.seeks(axis), start_m)
        # Another tab may have changed the plan since the question was asked.
        if self.agreed != plan and not (axis.simulated and start_m is None):
            is_enabling_a_rig = state == "off" and not axis.simulated
            return Question(plan, _real_rigs_summary(axis, start_m) if is_enabling_a_rig else "")
        self.act(axis, start_m)
        if start_m is None:
            return "Holding position."
        return f"{'Homed, and moved' if seeks else 'Moved'} to {_length(start_m)}. Holding there."

    def seeks(self, axis: LiveAxis) -> bool:
        return axis.status.homed is False

    def act(self, axis: LiveAxis, start_m: float | None) -> None:
        axis.enable(confirm=True, start=start_m)


class Home(Enable):
    doing = "Homing"

    def seeks(self, axis: LiveAxis) -> bool:
        return True

    def act(self, axis: LiveAxis, start_m: float | None) -> None:
        axis.home(confirm=True, start=start_m)


class Move(Command):
    doing, gives_way = "Moving", True
    to: str
    speed: str = ""
    acceleration: str = ""
    decimal_mark: DecimalMark = "."

    def run(self, context: Context) -> str:
        to_m = FIELDS["target"].read(self.to, self.decimal_mark)
        speed_m_s, acceleration_m_s2 = (
            FIELDS[name].read(text, self.decimal_mark) if text.strip() else None
            for name, text in (("speed", self.speed), ("acceleration", self.acceleration))
        )
        if context.axis.move(to_m, speed=speed_m_s, acceleration=acceleration_m_s2):
            return f"Arrived at {_length(to_m)}."
        return f"Sent to {_length(to_m)}, but it has not settled."


class Jog(Command):
    doing, gives_way = "Moving", True
    speed: str
    way: Literal["+", "-"]
    decimal_mark: DecimalMark = "."

    def run(self, context: Context) -> str:
        speed_m_s = FIELDS["speed"].read(self.speed, self.decimal_mark)
        if speed_m_s <= 0:
            raise InputError(
                f"Speed: “{self.speed.strip()}” is not above 0", "the button gives the way"
            )
        context.axis.jog(speed_m_s if self.way == "+" else -speed_m_s)
        end = _length(context.axis.travel[self.way == "+"])
        return f"Sent towards {end} at {FIELDS['speed'].words(speed_m_s)}. STOP halts it."


class SetPosition(Command):
    doing = "Setting the position"
    position: str
    decimal_mark: DecimalMark = "."

    def run(self, context: Context) -> str:
        position_m = FIELDS["position"].read(self.position, self.decimal_mark)
        context.axis.set_position(position_m)
        return f"This place is now called {_length(position_m)}. The travel has not moved."


class Step(Command):
    doing = "Stepping"
    size: str
    way: Literal["+", "-"] | None = None
    decimal_mark: DecimalMark = "."

    def run(self, context: Context) -> str:
        size_m = step_m(self.size, self.decimal_mark, self.way)
        run = context.axis.step(size_m)
        said = [run.metrics and run.metrics.not_settled_reason, *run.info["notes"]]
        remarks = "".join(f"; {note}" for note in said if note and note not in context.axis.notes)
        return f"Captured step {run.info['number']}, of {_length(size_m)}{remarks}."


class Retune(Command):
    doing = "Checking the new gains"
    settling_time: str
    criterion: str
    law: str | None = None
    method: str | None = None
    decimal_mark: DecimalMark = "."

    def run(self, context: Context) -> str:
        context.axis.retune(
            settling_time=FIELDS["settling"].read(self.settling_time, self.decimal_mark),
            criterion=FIELDS["criterion"].read(self.criterion, self.decimal_mark),
            law=self.law,
            method=self.method,
        )
        return "The new gains are in."


class RestoreGains(Command):
    doing = "Going back to the old gains"

    def run(self, context: Context) -> str:
        context.axis.restore_gains()
        return "The last gains that held are back in."


class ClearSteps(Command):
    doing = "Clearing"

    def run(self, context: Context) -> str:
        context.axis.clear_steps()
        return "Cleared the steps."


class Reset(Command):
    doing = "Resetting"

    def run(self, context: Context) -> str:
        axis = context.axis
        try:
            axis.reset()
            # A fault that is still there trips again as soon as the loop reads the devices.
            axis.wait(max(_WATCH_AFTER_RESET_S, _WATCH_AFTER_RESET_CYCLES / axis.config.loop.rate))
        except TripError:
            raise RefusedError("the axis tripped again", "remove the cause first") from None
        return "Reset. The coil is off."


class SaveRun(Command):
    doing = "Saving"
    capture: int | None = None  # the one on the screen, which a trip may since have replaced

    def run(self, context: Context) -> str:
        path = _unused(context.folder, "")
        if self.capture is None:
            context.axis.save(path)
            return f"Saved the run in {path}"
        capture = context.instrument.numbered(self.capture)
        context.axis.save(path, capture=capture.snapshot)
        capture.is_saved = True
        return f"Saved the frozen run in {path}"


class SaveConfig(Command):
    doing = "Saving"

    def run(self, context: Context) -> str:
        context.axis.save_config(path := _unused(context.folder, ".yaml"))
        return f"Saved the config as {path}"


COMMANDS: dict[str, type[Command]] = {
    "enable": Enable,
    "home": Home,
    "move": Move,
    "jog": Jog,
    "set-position": SetPosition,
    "step": Step,
    "retune": Retune,
    "restore-gains": RestoreGains,
    "clear-steps": ClearSteps,
    "reset": Reset,
    "save-run": SaveRun,
    "save-config": SaveConfig,
}


def _plan(axis: LiveAxis, seeks: bool, start_m: float | None) -> str:
    if start_m is None:
        return "This enables the coil, and holds the slider where it is."
    homing, goal = axis.config.homing, f"to {_length(start_m)}, the middle of the travel"
    if not seeks:
        return f"This moves the slider {goal}."
    way = f"in the {homing.direction} direction at {format_quantity(homing.speed, 'm/s')}"
    return f"This moves the slider: {way} until it finds the {homing.method}, and then {goal}."


def _real_rigs_summary(axis: LiveAxis, start_m: float | None) -> str:
    """Let the axis ask its own question, and say no."""
    asked: list[str] = []

    def decline(summary: str) -> bool:
        asked.append(summary)
        return False

    try:
        axis.enable(decline, start=start_m)
    except RefusedError:
        if not asked:
            raise
    return asked[0]


def _unused(folder: Path, ending: str) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-scope"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{ending}").exists())
