"""Each cell of the table of states: its fault is met there, and is not once the cell is emptied."""

import math
from contextlib import contextmanager

import pytest

from controller import load_config
from controller.kernel import codes
from controller.kernel.states import TABLE, Check, Force, State
from controller.runtime import program
from controller.runtime.session import Session
from sim.state import LOAD, NEVER_NS, VELOCITY

RIG = {
    "limits.speed": 0.06,
    "sim.load": -1.0,
    "sim.faults": [{"kind": "encoder_frozen", "at": 1e6}],
    "sim.switches": {"positive": {"at": 0.024}},
    "safety.following_error": 0.01,
}
AT_REST = [program.test_polarity(), program.wait(0.1)]
RUN = {"most_v": 1.0, "touch_v": 1.0}
MOVE = [program.move(2e-3, codes.RAW_STEP), program.wait(0.03)]
WAYS_IN = {
    State.POLARITY_TEST: AT_REST,
    State.FEEDBACK_TEST: [*AT_REST, program.test_feedback()],
    State.CATCHING: [*AT_REST, *MOVE, program.engage(0.0)],
    State.HOMING: [
        *AT_REST,
        program.home(),
        program.set_position(0),
        program.run(0.01, 5e-3, **RUN),
    ],
    State.POSITION: [*AT_REST, *MOVE, program.wait(1)],
    State.STOPPING: [*AT_REST, *MOVE, program.verify(switch_off=True)],
    State.PARKING: [*AT_REST, program.verify(switch_off=True)],
    State.VERIFYING: [*AT_REST, program.verify(switch_off=True)],
}
# So that the state's own motion is under way.
LEAD_CYCLES = {State.HOMING: 40_000, State.PARKING: 40_000}


class Bench:
    def __init__(self, session):
        self.session, self.loop = session, session.block.loop
        self.rig = session._loop._engine._rig.coil.rig.record

    def cycle(self, count=1):
        self.loop.rows_taken = self.loop.rows_given
        return self.session._loop._engine.cycle(count)

    def reaction(self, within_s):
        """The trip, or else the next state; None if the state just goes on."""
        state, until_s = self.session.now.state, self.session.now.time_s + within_s
        while self.session.now.time_s < until_s:
            self.cycle()
            if self.loop.trip.code or self.session.now.state != state:
                return int(self.loop.trip.code) or self.session.now.state.name
        return None


@contextmanager
def bench_in(state, overrides=None):
    level = {"sim.load": 0.0} if state == State.VERIFYING else {}
    config = load_config(
        None, RIG | level | {"safety.on_lost_rows": "continue"} | (overrides or {})
    )
    with Session(config, "virtual") as session:
        session.confirm("", True)
        session.begin()
        bench, last = Bench(session), len(WAYS_IN[state]) - 1
        session.send(program.Instruction(each.kind, each.fields) for each in WAYS_IN[state])
        while not (session.now.state == state and (bench.loop.done >= last or last == 1)):
            assert not bench.cycle()
        for _ in range(LEAD_CYCLES.get(state, 1) // 10_000):
            bench.cycle(10_000)
        assert (session.now.state, bench.loop.trip.code) == (state, 0)
        yield bench
        bench.rig.state[LOAD], bench.rig.fault_start_ns[0] = 0.0, NEVER_NS


def too_fast(bench):
    bench.rig.state[LOAD] = math.copysign(400.0, bench.rig.state[VELOCITY] or 1.0)
    is_verifying = bench.session.now.state == State.VERIFYING
    return bench.reaction(4e-3) == ("STOPPING" if is_verifying else codes.OVERSPEED)


def outside_the_travel(bench):
    bench.loop.monitor.high_m = bench.session.now.position_m - 1e-3
    return bench.reaction(1e-3) == codes.OUT_OF_TRAVEL


def deep_in_a_switch(bench):
    bench.rig.switches[1].at_m = -1.0
    bench.cycle(3)
    bench.loop.monitor.pressed_at_m -= 1e-3
    return bench.reaction(2e-3) == codes.LIMIT_SWITCH


def off_the_model(bench):
    bench.loop.limits.following_m = 20e-6
    bench.loop.model.plant.position_m += 5e-3
    return bench.reaction(1e-3) == codes.FOLLOWING_ERROR


def frozen(bench):
    bench.rig.fault_start_ns[0] = 0
    return bench.reaction(0.03) == "FEEDBACK_TEST"


def hot(bench):
    bench.loop.monitor.heat = 1.01
    return bench.reaction(1e-3) == codes.COIL_HEAT


FAULTS = {
    Check.SPEED: too_fast,
    Check.TRAVEL: outside_the_travel,
    Check.SWITCHES: deep_in_a_switch,
    Check.MODEL: off_the_model,
    Check.FEEDBACK_LOSS: frozen,
    Check.HOST: hot,
}
HARD = "SPEED SWITCHES TRAVEL HOST"
# Written out again, so that a cell that is taken out of the table is missed.
CELLS = [
    pytest.param(State[state], Check[check], id=f"{state}-{check}")
    for state, checks in {
        "POLARITY_TEST": HARD,
        "FEEDBACK_TEST": HARD,
        "CATCHING": f"{HARD} FEEDBACK_LOSS",
        "HOMING": f"{HARD} FEEDBACK_LOSS",
        "POSITION": f"{HARD} FEEDBACK_LOSS MODEL",
        "STOPPING": "SPEED HOST FEEDBACK_LOSS",
        "PARKING": "SPEED HOST FEEDBACK_LOSS",
        "VERIFYING": "SPEED HOST",
    }.items()
    for check in checks.split()
]


def test_every_cell_is_listed_here():
    in_table = {(state, check) for state, rules in TABLE.items() for check in rules.checks}
    assert in_table == {cell.values for cell in CELLS}


@pytest.mark.parametrize(("state", "check"), CELLS)
def test_the_fault_is_met_and_only_by_that_cell(monkeypatch, state, check):
    with bench_in(state) as bench:
        assert FAULTS[check](bench)
    monkeypatch.setitem(TABLE, state, TABLE[state]._replace(checks=TABLE[state].checks & ~check))
    with bench_in(state) as bench:
        assert not FAULTS[check](bench)


@pytest.mark.parametrize("state", [state for state in WAYS_IN if state != State.POSITION])
def test_each_state_has_a_deadline_and_ends_at_it(state):
    with bench_in(state) as bench:
        assert bench.loop.machine.until_s - bench.session.now.time_s < 600
        bench.loop.machine.until_s = bench.session.now.time_s
        assert bench.reaction(1e-4)


def test_a_feedback_test_does_not_extend_the_state_that_it_interrupts():
    with bench_in(State.HOMING) as bench:
        until_s = bench.loop.machine.until_s
        bench.loop.feedback_loss.overdue = True
        assert bench.reaction(1e-4) == "FEEDBACK_TEST"
        assert bench.reaction(0.1) == "HOMING"
        assert bench.loop.machine.until_s == until_s


def test_the_whole_ending_has_one_deadline():
    with bench_in(State.PARKING) as bench:
        machine = bench.loop.machine
        machine.until_s = machine.ending_until_s = bench.session.now.time_s
        assert bench.cycle(2)
        assert (bench.session.now.state, bench.loop.output_v) == (State.FAULT, 0)


@pytest.mark.parametrize("state", [s for s in WAYS_IN if TABLE[s].force != Force.FULL])
def test_no_state_can_pass_its_bound_on_force(state):
    with bench_in(state) as bench:
        bench.loop.polarity_test.base_v = bench.loop.feedback_test.base_v = 9.0
        bench.cycle(2)
        assert bench.loop.output_v == pytest.approx(bench.session.limits.small_v, abs=1e-3)
