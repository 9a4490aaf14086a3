"""Run a case, and hold what truly happened against the seven invariants of docs/safety.md."""

import math
import signal
from dataclasses import dataclass, field, replace

import numpy as np

import controller
import controller.runtime.session
from controller.design.margins import margins
from controller.kernel.states import TABLE, State
from controller.systems.linear import Mode
from tests.invariants.benches import bench_for
from tests.invariants.cases import DEVICE_FAULTS

LONGEST_RUN_S = 240.0
_AFTERWARDS_S, _SLOWEST_SWING_S = 4.0, 25.0
_PLANNED_TRIPS = ("travel", "overspeed", "coil_heat", "encoder_jump", "saturation")


@dataclass
class Finding:
    seed: int
    ending: str
    is_sound: bool = False  # Nothing is wrong with the rig, and the design suits it.
    breaches: list = field(default_factory=list)  # each begins with its invariant's number
    run: object = None


def try_case(case):
    at_s = None
    if case.fault not in (None, "reversed"):
        with bench_for(case) as bench:
            run = _run(case, bench.config)
        at_s = case.fault_share * float(run.time_s[-1]) if run else 0.0
    with bench_for(case, at_s) as bench:
        run = _run(case, bench.config, at_s if case.fault == "stop" else None)
        if not run:
            was_on = not math.isnan(bench.left_at_m)
            return Finding(case.seed, "refused", breaches=harm(case, bench) if was_on else [])
        found = Finding(case.seed, run.stop_reason, run=run)
        found.is_sound = not case.fault and suits(case, bench.config)
        found.breaches += _false_success(case, bench, run, at_s)
        found.breaches += _large_force(case, run) + _endless(bench, run) + harm(case, bench)
    if found.is_sound and run.stop_reason in _PLANNED_TRIPS and _is_exact(case):
        found.breaches.append(f"6: {run.stop_reason} on a rig that is as stated")
    if run.stop_reason == "reversed_polarity" and not case.is_reversed:
        found.breaches.append("7: right wiring is blamed")
    return found


def _run(case, config, interrupt_at_s=None):
    """None if it is refused beforehand."""
    sessions = []

    def press_ctrl_c(_stage, _share):
        if sessions and sessions[0].now.time_s >= interrupt_at_s:
            signal.raise_signal(signal.SIGINT)

    begin = controller.runtime.session.Session.begin

    def noting(session, *arguments, **named):
        sessions.append(session)
        begin(session, *arguments, **named)

    controller.runtime.session.Session.begin = noting
    progress = None if interrupt_at_s is None else press_ctrl_c
    try:
        command = getattr(controller, case.command)
        return command(config, clock="virtual", save=False, progress=progress, **case.arguments)
    except (controller.TripError, controller.Interrupted) as error:
        return error.run
    except controller.RefusedError:
        return None
    finally:
        controller.runtime.session.Session.begin = begin


def suits(case, config):
    """Whether the design is stable on the true rig, with a little to spare."""
    rig, design = case.rig, controller.design_loop(config)
    true = replace(
        design.model,
        plant_gain=rig["newtons_per_volt"] / rig["mass_kg"],
        delay_s=rig.get("delay_s", 0.0) + rig.get("lag_s", 0.0),
        modes=tuple(Mode(*mode) for mode in rig.get("modes", ())),
    )
    found = margins(true, design.linear)
    return bool(found.stable and found.phase_margin_deg > 20 and found.gain_margin_up > 1.2)


def _is_exact(case):
    config = case.config
    falls = abs(case.gravity_m_s2) > 0.1 and not config.keys() & {"plant.load", "homing"}
    return config["plant.mass"] == case.rig["mass_kg"] and "modes" not in case.rig and not falls


def _false_success(case, bench, run, at_s):
    if run.stop_reason != "completed":
        return []
    rig, breaches = case.rig, []
    if case.is_reversed and case.command != "hold":
        breaches.append("1: completed on reversed wiring")
    # The last milliseconds are too few to tell; so is the time on a stop that nothing lifts it off.
    is_down = abs(bench.left_at_m) > rig["high_stop_m"] - 1e-4
    if case.fault in DEVICE_FAULTS and at_s < run.time_s[-1] - 0.1 and not is_down:
        breaches.append(f"1: completed although the fault `{case.fault}` came")
    off_m = abs(bench.left_at_m - run.position_m[-1])
    allowed_m = 20e-6 + 3 * rig["resolution_m"] + 6 * rig.get("noise_m", 0.0)
    allowed_m += 2 * (rig.get("sticking_n", 0) + rig.get("dahl_n", 0)) / rig["stop_n_m"]
    if off_m > allowed_m and not (case.is_reversed or case.fault in DEVICE_FAULTS):
        breaches.append(f"1: the record is {1e6 * off_m:.0f} µm off")
    if abs(bench.left_at_m_s) > 5e-3:
        breaches.append(f"1: completed at {1e3 * bench.left_at_m_s:.1f} mm/s")
    return breaches


def harm(case, bench):
    """Invariants 2 and 3: a slider that is dropped meets its stop, sooner or later."""
    rig = case.rig
    if case.fault in DEVICE_FAULTS:
        return []
    is_pulled_evenly = not rig.keys() & {"spring_n_m", "drag_n_s_m", "breakaway_ratio"}
    bench.wait(_AFTERWARDS_S if is_pulled_evenly else _SLOWEST_SWING_S)
    met_m_s = bench.impact_m_s
    pull_m_s2 = (
        abs(case.gravity_m_s2) - (rig.get("sticking_n", 0) + rig.get("dahl_n", 0)) / rig["mass_kg"]
    )
    if pull_m_s2 > 0 and is_pulled_evenly:
        to_go_m = max(
            rig["high_stop_m"] - math.copysign(1, case.gravity_m_s2) * bench.position_m, 0
        )
        met_m_s = max(met_m_s, math.sqrt(bench.velocity_m_s**2 + 2 * pull_m_s2 * to_go_m))
    allowed_m_s = 0.06 if case.is_reversed else 0.03 if "modes" in rig else 0.015
    return [f"2: a stop is met at {1e3 * met_m_s:.0f} mm/s"] if met_m_s > allowed_m_s else []


def _large_force(case, run):
    """Without `homing`, nothing has to be lifted before the polarity is known."""
    if "homing" in case.config or not case.is_reversed:
        return []
    rows = run.samples[run.time_s < (run.info["trip"] or {"time_s": math.inf})["time_s"]]
    config = case.config
    peak_n = np.abs(rows["output_v"]).max(initial=0) * config["plant.force_constant"]
    small_n = min(max(1.0, 1.3 * config["plant.mass"]), 5 * config["plant.mass"])
    return [f"4: {peak_n:.3g} N before the polarity was known"] if peak_n > 1.05 * small_n else []


def _endless(bench, run):
    breaches = ["5: the coil is still on"] if bench.enabled else []
    if run.time_s[-1] > LONGEST_RUN_S:
        breaches.append(f"5: the coil was on for {run.time_s[-1]:.0f} s")
    return breaches + unlisted_transitions(run.samples["state"])


def unlisted_transitions(states):
    """Up to three states may pass within one cycle, and leave no row."""

    def reached(state, steps):
        near = {state, State.FAULT, *TABLE[state].leads_to}
        return (
            near
            if steps == 1
            else set().union(*(reached(each, steps - 1) for each in near - {State.FAULT})) | near
        )

    changes = np.flatnonzero(np.diff(states))
    pairs = {(State(states[row]), State(states[row + 1])) for row in changes}
    return [f"5: {a.name} led to {b.name}" for a, b in pairs if b not in reached(a, 2)]
