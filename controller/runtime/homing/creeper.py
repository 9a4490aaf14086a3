"""The slow moves that homing is made of, and the first of them: freeing the slider."""

import math
from dataclasses import dataclass

from controller.kernel.codes import ARRIVED, TOUCHED
from controller.kernel.tuning import TOUCH_SHARE
from controller.runtime import program
from controller.runtime.parameters import continuous_v
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from hal.units import format_quantity

_STRIDE_M = 0.5e-3
_STEADY_AFTER = 15.0  # time constants of the guard
_MOST_STRIDES = 20  # A soft buffer under a heavy load gives way over millimetres.
_LEVEL_SHARE = 0.25  # of a touch: two strides whose loads differ by less are on free track


@dataclass
class HomingError(Exception):
    reason: str
    cause: str
    remedy: str


class Creeper:
    """`free` comes first. It leaves at least one stride of free track on either side."""

    def __init__(self, session: Session) -> None:
        self.session, self.homing = session, session.config.homing
        low_m, high_m = session.config.limits.travel
        self.travel_m = high_m - low_m
        self.stride_m = min(_STRIDE_M, self.travel_m / 8)
        self.touch_v = TOUCH_SHARE * float(session.limits.firm_v)
        self.most_v = min(continuous_v(session.config), *map(abs, session.rig.output_range_v))
        self.friction_v = self._pressed_way = 0.0

    @property
    def steady_s(self) -> float:
        return _STEADY_AFTER / float(self.session.block.loop.guard.rad_s)

    def perform(self, instruction: Instruction) -> Instruction:
        self.session.perform([instruction], "homing")
        return instruction

    def rest(self) -> Instruction:
        if (rest := self.perform(program.rest())).timed_out:
            raise HomingError(
                "the slider could not be held still",
                "a strong vibration, or a coil that has dropped out",
                "remove what moves the slider; check the coil's cable",
            )
        return rest

    def creep(
        self,
        distance_m: float,
        speed_m_s: float | None = None,
        *,
        most_v: float | None = None,
        until_marks: int = 0,
        released: bool = False,
    ) -> Instruction:
        """It feels for a stop, unless `most_v` is given: then only that load ends it."""
        speed_m_s, way = speed_m_s or self.homing.speed, math.copysign(1.0, distance_m)
        if most_v is None and way == -self._pressed_way and abs(distance_m) > 2 * self.stride_m:
            # Letting go of a stop must not be taken for touching one.
            from_m = self.session.position_m
            self.creep(way * self.stride_m, most_v=self.most_v)
            distance_m -= self.session.position_m - from_m
        # Against a stop, the load grows in proportion to the speed.
        rad_s = _STEADY_AFTER / self.steady_s
        winding_s = 10 * self.most_v * self.session.limits.plant_gain / (rad_s**2 * speed_m_s)
        creep = program.creep(
            distance_m,
            speed_m_s,
            2 * (abs(distance_m) / speed_m_s + winding_s + self.steady_s),
            most_v=0.999 * (self.most_v if most_v is None else min(most_v, self.most_v)),
            touch_v=max(self.touch_v, 4 * self.friction_v) if most_v is None else math.inf,
            until_marks=until_marks,
            released=released,
        )
        self._pressed_way = way * (self.perform(creep).ended_by == TOUCHED)
        return creep

    def stride(self, way: float, most_v: float) -> float | None:
        """The output that keeps the slider moving that way, unless it is more than `most_v`."""
        speed_m_s = min(self.homing.speed, self.stride_m / self.steady_s)
        stride = self.creep(way * self.stride_m, speed_m_s, most_v=most_v)
        return stride.found_v if stride.ended_by == ARRIVED else None

    def free(self, pulse_v: float) -> None:
        """Try both ways with a growing force, first the way in which `pulse_v` moved the slider."""
        held_v, way = self.rest().found_v, math.copysign(1.0, pulse_v)
        extra_v = self.touch_v + 0.5 * abs(pulse_v) * (abs(pulse_v) > 2 * self.touch_v)
        while True:
            for _ in range(2):
                if self._runs_level(way, way * held_v + extra_v):
                    return
                way = -way
            if extra_v >= self.most_v + abs(held_v):
                raise self._stuck()
            extra_v *= 2

    def _runs_level(self, way: float, most_v: float) -> bool:
        last_v = math.inf
        for _ in range(_MOST_STRIDES):
            if (out_v := self.stride(way, most_v)) is None:
                return False
            if abs(out_v - last_v) < _LEVEL_SHARE * self.touch_v:
                back_v = self.stride(-way, -way * out_v + 2 * abs(most_v) + self.touch_v)
                if back_v is not None:
                    self.friction_v = abs(out_v - back_v) / 2
                    self.session.homing_load_v = (out_v + back_v) / 2
                return back_v is not None
            last_v = out_v
        return False

    def _stuck(self) -> HomingError:
        plant = self.session.config.plant
        force = format_quantity(self.most_v * plant.amplifier_gain * plant.force_constant, "N", 3)
        is_hot = self.most_v == continuous_v(self.session.config)
        key = "limits.continuous_current" if is_hot else "limits.output"
        return HomingError(
            f"the slider does not run freely either way with {force}, the most that {key} allows",
            "a load that the coil cannot carry, a blocked slider, or a stiff spring",
            f"fit a counterweight, or raise {key} if the coil can take it; check the air supply; "
            "a flexure needs no `homing`",
        )
