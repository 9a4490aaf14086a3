"""The constant-speed moves that homing is made of, and the first of them: freeing the slider."""

import math
from dataclasses import dataclass
from typing import Protocol

from controller.kernel.codes import ARRIVED, TOUCHED
from controller.runtime import program
from controller.runtime.limits import GENTLE_M_S, continuous_v
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.units import format_quantity

STRIDE_M = 0.5e-3
BOTH_LIMITS = NEGATIVE_LIMIT | POSITIVE_LIMIT
_TOUCH_SHARE = 0.5  # of a small force: a load that rises by this much is an end stop
_WEIGHING_S = 0.3  # for a stride, so that its mean output is the load's
_MOST_STRIDES = 20  # A soft buffer under a heavy load gives way over millimetres.
_LEVEL_SHARE = 0.25  # of a touch: two strides whose loads differ by less are on free track


@dataclass
class HomingError(Exception):
    reason: str
    cause: str
    remedy: str


@dataclass
class Track:
    """What homing has found out, for as long as the count can be trusted."""

    is_homed: bool = False
    has_lost_count: bool = False  # since the index was passed
    homed_s: float = math.inf  # when the positions became homed ones
    load_v: float = 0.0  # the mean of both ways, and so without friction
    clear_m: tuple[float, float] = (math.inf, -math.inf)  # where the slider has been
    stroke_m: float | None = None
    wants_stroke: bool = False


class Perform(Protocol):
    def __call__(self, *instructions: Instruction, stage: str = "") -> Instruction: ...


def limit_switch(way: float) -> int:
    return POSITIVE_LIMIT if way > 0 else NEGATIVE_LIMIT


class Mover:
    """`free` comes first. It leaves at least one stride of free track on either side."""

    def __init__(self, session: Session, track: Track, perform: Perform) -> None:
        self.session, self.track, self._perform = session, track, perform
        self.homing, limits = session.config.homing, session.limits
        self.search_m = self.homing.search_m(session.config.limits.travel)
        self.speed_m_s = float(limits.parking_m_s)
        # Where no stop is expected. An obstacle is still met gently.
        gliding_m_s = max(self.speed_m_s, min(2 * self.speed_m_s, 2 * GENTLE_M_S))
        self.gliding_m_s = min(gliding_m_s, 0.5 * float(limits.speed_m_s))
        self.touch_v = _TOUCH_SHARE * float(limits.small_v)
        self.most_v = min(continuous_v(session.config), *map(abs, session.rig.output_range_v))
        self.friction_v = 0.0

    def perform(self, *instructions: Instruction) -> Instruction:
        return self._perform(*instructions, stage="homing")

    def rest(self, output_v: float | None = None) -> Instruction:
        """Come to rest, starting from `output_v` if that is given."""
        pressing = [] if output_v is None else [program.press(output_v)]
        return self.perform(*pressing, program.rest())

    def run(
        self,
        distance_m: float,
        speed_m_s: float | None = None,
        *,
        most_v: float | None = None,
        until_inputs: int = 0,
        released: bool = False,
        passes: int = 0,
    ) -> Instruction:
        """It feels for a stop, unless `most_v` is given: then only that load ends it.

        Whatever it has touched is let go of, so that leaving it is not taken for another touch.
        """
        run = program.run(
            distance_m,
            speed_m_s or self.speed_m_s,
            most_v=0.999 * (self.most_v if most_v is None else min(most_v, self.most_v)),
            touch_v=max(self.touch_v, 4 * self.friction_v) if most_v is None else math.inf,
            until_inputs=until_inputs,
            released=released,
            passes=passes | until_inputs,
        )
        self.perform(run)
        low_m, high_m = self.track.clear_m
        self.track.clear_m = min(low_m, run.from_m, run.to_m), max(high_m, run.from_m, run.to_m)
        if run.ended_by == TOUCHED and most_v is None:
            self.let_go(self._standing_v)
        return run

    def let_go(self, free_v: float) -> None:
        self.perform(program.press(free_v))

    def weigh(self, way: float, most_v: float) -> float | None:
        """The output that keeps the slider moving that way, unless it is more than `most_v`."""
        speed_m_s = min(self.speed_m_s, STRIDE_M / _WEIGHING_S)
        stride = self.run(way * STRIDE_M, speed_m_s, most_v=most_v, passes=BOTH_LIMITS)
        return stride.found_v if stride.ended_by == ARRIVED else None

    def free(self, pushed_v: float) -> None:
        """Try both ways with a growing force, first the way that `pushed_v` moved the slider."""
        held_v, way = self._standing_v, math.copysign(1.0, pushed_v)
        extra_v = self.touch_v + 0.5 * abs(pushed_v) * (abs(pushed_v) > 2 * self.touch_v)
        while True:
            for _ in range(2):
                if self._runs_level(way, way * held_v + extra_v):
                    return
                way = -way
            if extra_v >= self.most_v + abs(held_v):
                raise self._stuck()
            extra_v *= 2

    @property
    def _standing_v(self) -> float:
        now = self.session.now
        return now.standing_v + float(self.session.limits.spring_v_m) * now.position_m

    def _runs_level(self, way: float, most_v: float) -> bool:
        last_v = math.inf
        for _ in range(_MOST_STRIDES):
            if (out_v := self.weigh(way, most_v)) is None:
                return False
            if abs(out_v - last_v) < _LEVEL_SHARE * self.touch_v:
                back_v = self.weigh(-way, -way * out_v + 2 * abs(most_v) + self.touch_v)
                if back_v is not None:
                    self.friction_v = abs(out_v - back_v) / 2
                    self.track.load_v = (out_v + back_v) / 2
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
