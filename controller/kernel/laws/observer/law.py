"""The law: its gains, its tables and its compiled step."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, ClassVar, Self

import numpy as np

from controller.kernel.filters import MOST_CATCHING_UP, flushed
from controller.kernel.laws.observer.feedback import Feedback, choose_feedback
from controller.kernel.laws.observer.loop import FeedbackLoop, feedback_loop, lag_pace
from controller.kernel.laws.observer.model import LOAD, MASS, check
from controller.support.errors import InputError
from controller.systems.law import Law, Poles, Signals
from controller.systems.linear import MOST_PARTS, Floats, Linear, Plant, StateSpace
from hal.native.jit import compiled
from hal.records import Struct

_Vector = Annotated[Floats, ("f8", (MASS + 2 * MOST_PARTS,))]
_Shaping = Annotated[Floats, ("f8", (MOST_PARTS, 2))]


class _Tables(Struct):
    parts: int
    cycles_per_s: float
    volts: float
    per_volt: float
    forward: float
    lag_pace: float
    through: float  # the share of the input that passes the delay at once
    delay: Annotated[Floats, ("f8", (2, 3))]
    steps: Annotated[Floats, ("f8", (MOST_PARTS, 2, 3))]
    sections: Annotated[Floats, ("f8", (MOST_PARTS, 4))]
    sensed: _Vector
    observer: _Vector
    regulator: _Vector
    # For taking over: the state for each metre, each m/s and each unit of load.
    resting: _Vector
    moving: _Vector
    loaded: Annotated[Floats, ("f8", (MASS,))]
    lag_moving: float
    shaping_moving: _Shaping
    forward_moving: float
    speed_per_state: float
    calming: float
    kp: float
    kd: float


class _State(Struct):
    owed_cycles: float
    asked_v: float
    seen_m: float
    lagged_m: float
    calm_load: float  # the load estimate, low-passed
    estimate: _Vector
    shaping: _Shaping


@dataclass(frozen=True)
class Observer(Law):
    pole: float  # of the response to the reference
    damping: float  # of its slowest two poles
    regulator: float
    observer: float
    mode_damping: float
    mode_tracking: float

    title = "Observer"
    order = 3
    units: ClassVar[Mapping[str, str]] = dict.fromkeys(("pole", "regulator", "observer"), "rad/s")
    winds_up = takes_notch = False
    most_sensitivity_db = 6.0
    State, Tables = _State, _Tables
    tables: ClassVar[_Tables]

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 1e-6 <= value <= 1e9:
                raise InputError(
                    f"controller.gains.{name} = {value:g} is out of range",
                    "use a positive number up to 1e9, or leave it out",
                )

    @classmethod
    def order_on(cls, plant: Plant) -> int:
        return cls.order + 2 * len(plant.modes)

    @classmethod
    def place(cls, poles: Poles, plant: Plant, free: float | None) -> Self:
        check(plant)
        return cls(poles.rad_s, poles.damping, *choose_feedback(plant, poles.settling_time_s))

    def linear(self, plant: Plant) -> Linear:
        loop = self._loop(plant)
        pace = np.array([lag_pace(self.pole, self.damping, plant.period_s)])
        lag = StateSpace(1 - pace[:, None], pace[:, None], 1 - pace, pace)
        shaping = (lag, *(section.system for section in loop.sections(self.pole, self.damping)))
        _, kd, kp, ki = np.divide(Poles(3, loop.like_pole_rad_s).polynomial, plant.plant_gain)
        return Linear(float(kp), float(ki), float(kd), 0.0, loop.system, shaping)

    def tabulate(self, plant: Plant) -> _Tables:
        loop, tables = self._loop(plant), _Tables()
        model, size, period_s = loop.model, loop.model.size, plant.period_s
        tables.parts, tables.cycles_per_s = len(plant.parts), 1 / period_s
        tables.volts, tables.per_volt = model.volts, 1 / model.volts
        tables.forward, tables.through = loop.forward, model.delay.b0
        tables.delay[:] = np.column_stack([model.step[:LOAD, :LOAD], model.drive[:LOAD]])
        for part, at in enumerate(range(MASS, size, 2)):
            tables.steps[part] = model.step[at : at + 2, [at, at + 1, LOAD]]
        tables.sensed[:size], tables.observer[:size] = model.sensed, loop.observer
        tables.regulator[:size], tables.loaded[:] = loop.regulator, model.loaded[:MASS]
        tables.resting[:size], tables.moving[:size] = loop.resting, loop.moving * period_s
        tables.speed_per_state = loop.speed_per_state
        tables.calming = lag_pace(self.regulator, 1.0, period_s)
        tables.kp = model.volts * loop.forward
        tables.kd = model.volts * loop.regulator[MASS + 1] / loop.speed_per_state

        # On a steady ramp, each filter is ahead of the position by the lag of all that follow it.
        ahead = loop.lag_cycles
        tables.forward_moving = ahead * period_s
        for part, section in reversed(list(enumerate(loop.sections(self.pole, self.damping)))):
            tables.sections[part] = section
            own = ahead + 1 - section.speed / section.pace, 1 / section.pace
            tables.shaping_moving[part] = np.array(own) * period_s
            ahead += section.lag_cycles
        tables.lag_moving = ahead * period_s
        tables.lag_pace = lag_pace(self.pole, self.damping, period_s)
        return tables

    def _loop(self, plant: Plant) -> FeedbackLoop:
        feedback = Feedback(self.regulator, self.observer, self.mode_damping, self.mode_tracking)
        return feedback_loop(plant, feedback)

    def step(self, state: _State, now: Signals) -> float:
        tables = self.tables
        if now.elapsed_s == 0:
            return _answer_v(tables, state, now)

        # The tables are for one period. Lost cycles are made up, along a straight line.
        state.owed_cycles += now.elapsed_s * tables.cycles_per_s
        cycles = int(state.owed_cycles + 0.5)
        state.owed_cycles -= cycles
        if cycles == 0:
            return state.asked_v
        cycles = min(cycles, MOST_CATCHING_UP)
        applied = (state.asked_v - now.withheld_v) * tables.per_volt
        for left in range(cycles - 1, 0, -1):
            between_m = now.position_m - (now.position_m - state.seen_m) * left / cycles
            _observe(tables, state, applied, between_m)
            _shape(tables, state, now.reference_m)
        _observe(tables, state, applied, now.position_m)
        wanted = tables.forward * _shape(tables, state, now.reference_m)
        state.seen_m = now.position_m
        calmed = tables.calming * (state.estimate[LOAD] - state.calm_load)
        state.calm_load = flushed(state.calm_load + calmed)
        state.asked_v = tables.volts * (wanted - _dot(tables, tables.regulator, state.estimate))
        return state.asked_v

    def take_over(self, state: _State, now: Signals, output_v: float) -> None:
        """As if it had been following a ramp at this speed, under the load that explains it."""
        tables, estimate = self.tables, state.estimate
        position_m, velocity_m_s = now.position_m, now.velocity_m_s
        state.owed_cycles, state.asked_v, state.seen_m = 0.0, output_v, position_m
        state.lagged_m = position_m + velocity_m_s * tables.lag_moving
        for part in range(MOST_PARTS):
            state.shaping[part, 0] = position_m + velocity_m_s * tables.shaping_moving[part, 0]
            state.shaping[part, 1] = velocity_m_s * tables.shaping_moving[part, 1]
        for at in range(MASS + 2 * MOST_PARTS):
            estimate[at] = position_m * tables.resting[at] + velocity_m_s * tables.moving[at]
        wanted = tables.forward * (position_m + velocity_m_s * tables.forward_moving)
        load = wanted - _dot(tables, tables.regulator, estimate) - output_v * tables.per_volt
        for at in range(MASS):
            estimate[at] += load * tables.loaded[at]
        state.calm_load = load


@compiled
def _answer_v(tables: _Tables, state: _State, now: Signals) -> float:
    """The last demand with the given motion in place of the estimated, and so without its noise."""
    estimate = state.estimate
    ahead_m = now.position_m - _dot(tables, tables.sensed, estimate)
    faster_m_s = now.velocity_m_s - tables.speed_per_state * estimate[MASS + 1]
    noise_v = tables.volts * (state.calm_load - estimate[LOAD])
    return float(state.asked_v - tables.kp * ahead_m - tables.kd * faster_m_s - noise_v)


@compiled
def _dot(tables: _Tables, row: Floats, estimate: Floats) -> float:
    even, odd = row[0] * estimate[0] + row[LOAD] * estimate[LOAD], row[1] * estimate[1]
    for part in range(tables.parts):
        at = MASS + 2 * part
        even += row[at] * estimate[at]
        odd += row[at + 1] * estimate[at + 1]
    return float(even + odd)


@compiled
def _observe(tables: _Tables, state: _State, applied: float, position_m: float) -> None:
    estimate, delay, steps = state.estimate, tables.delay, tables.steps
    first, second = estimate[0], estimate[1]
    pushed = tables.through * applied + first + estimate[LOAD]
    for row in range(2):
        moved = delay[row, 0] * first + delay[row, 1] * second
        estimate[row] = flushed(moved + delay[row, 2] * applied)
    for part in range(tables.parts):
        at = MASS + 2 * part
        first, second = estimate[at], estimate[at + 1]
        for row in range(2):
            moved = steps[part, row, 0] * first + steps[part, row, 1] * second
            estimate[at + row] = moved + steps[part, row, 2] * pushed
    surprise_m = position_m - _dot(tables, tables.sensed, estimate)
    for at in range(LOAD, MASS + 2 * tables.parts):
        estimate[at] = flushed(estimate[at] + tables.observer[at] * surprise_m)


@compiled
def _shape(tables: _Tables, state: _State, reference_m: float) -> float:
    """The reference through one lag and then each `Section`."""
    sections, shaping = tables.sections, state.shaping
    shaped_m = flushed(state.lagged_m + tables.lag_pace * (reference_m - state.lagged_m))
    state.lagged_m = shaped_m
    for part in range(tables.parts):
        pace, place_m, speed_m = sections[part, 0], shaping[part, 0], shaping[part, 1]
        push_m = shaped_m - (place_m + sections[part, 1] * speed_m)
        shaped_m = place_m + sections[part, 2] * speed_m + sections[part, 3] * push_m
        shaping[part, 0] = flushed(place_m + pace * speed_m)
        shaping[part, 1] = flushed(speed_m + pace * push_m)
    return shaped_m
