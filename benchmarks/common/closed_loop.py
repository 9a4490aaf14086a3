"""settle's default step, done by others: C and python-control, with settle's own parameters."""

import ctypes
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import controller
from benchmarks.common.native import build
from controller.kernel.parameters import FAST_POLE, LAG_TIMES_POLE, SLOW_POLE, Envelope, Limits
from controller.kernel.records import FeedbackLoss, Observer, Swings
from controller.kernel.rows import CONTROLLING, ROW, Rows
from controller.kernel.states import POSITION
from controller.runtime.session import Session
from hal.records import Record, address_of, layout, new_record
from hal.scaling import Counter, Quantiser

STEP_M = 10e-6
_HOLD_SHARE = 0.2  # of the response time, as `step` holds before it steps
_GAINS = layout(**dict.fromkeys(["kp", "ki", "kd", "velocity_filter_s"], "f8"))
_JOB = layout(
    gains=_GAINS,
    limits=Limits.dtype,
    observer=Observer.dtype,
    counter=Counter.dtype,
    quantiser=Quantiser.dtype,
    **dict.fromkeys(["per_mass", "newtons_per_code", "counts_per_metre", "size_m"], "f8"),
    **dict.fromkeys(["low_stop_m", "high_stop_m", "travel_m"], "f8"),
    **dict.fromkeys(["mask", "period_ns", "real_time", "slots", "step_slot"], "i8"),
    polarity_known="i8",
    **dict.fromkeys(["stop", "rows_given", "code_span"], "i8"),
)
_CONSTANTS = {"CONTROLLING": CONTROLLING, "POSITION": POSITION, "SLOW_POLE": SLOW_POLE}
_SHARED = Envelope, Limits, Observer, FeedbackLoss, Swings, Counter, Quantiser
_STRUCTS = {kind.__name__: kind.dtype for kind in _SHARED}
_STRUCTS |= {"Gains": _GAINS, "Row": ROW, "Job": _JOB}
_SCALARS = {"f8": "double", "f4": "float", "i8": "int64_t", "i4": "int32_t"}


def job_for(overrides: Mapping[str, Any] | None = None, size_m: float = STEP_M) -> Record:
    """The gains, limits, scaling and plant that settle would use."""
    config, job = controller.load_config(None, overrides), new_record(_JOB)
    with Session(config, "virtual") as session:
        loop, sim = session.block.loop, config.simulation
        linear = session.design.linear
        job.gains = linear.kp, linear.ki, linear.kd, session.design.model.velocity_filter_s
        job.limits = session.limits
        job.observer = _observer(session.limits)
        job.counter, job.quantiser = loop.feedback.counter, loop.quantiser
        job.newtons_per_code = sim.amplifier_gain * sim.force_constant * session.rig.volts_per_code
        job.mask = 2**session.rig.counter_bits - 1
    job.per_mass, job.counts_per_metre = 1 / sim.mass, 1 / config.encoder.resolution
    job.low_stop_m, job.high_stop_m = sim.end_stops
    job.period_ns, job.size_m = config.loop.period_ns, size_m
    job.step_slot = round(_HOLD_SHARE * job.limits.response_s * config.loop.rate)
    return job


def _observer(limits: Limits) -> Observer:
    observer, rad_s = Observer(), min(limits.velocity_loop_rad_s, LAG_TIMES_POLE / limits.lag_s)
    observer.speed_gain = (FAST_POLE + SLOW_POLE) * rad_s
    observer.load_gain = FAST_POLE * SLOW_POLE * rad_s**2
    observer.volts_gain = observer.load_gain / limits.plant_gain
    return observer


@cache
def c_loop(through_pointers: bool = False) -> Any:
    constants = _CONSTANTS | {"THROUGH_POINTERS": int(through_pointers)}
    header = [f"#define {name} {value}" for name, value in constants.items()]
    run = build("closed_loop.c", "\n".join([*header, *map(_c_struct, _STRUCTS)])).run
    run.argtypes, run.restype = [ctypes.c_void_p] * 2, ctypes.c_int64
    return run


def step_in_c(
    job: Record, rows: Rows, *, real_time: bool = False, through_pointers: bool = False
) -> tuple[Rows, bool]:
    """Run for as many slots as `rows` has. Return those filled, and whether it tripped."""
    run = c_loop(through_pointers)
    job.slots, job.real_time = len(rows), real_time
    count = run(address_of(job), address_of(rows))
    return rows[: abs(count)], count < 0


def step_in_python_control(job: Record, cycles: int) -> NDArray[np.float64]:
    """The measured position, by one discrete nonlinear system: its quickest way to round and clip.

    It has the law, the limit, both roundings and the plant, but no checks and no reference model.
    """
    import control

    period_s, size_m = float(job.period_ns) * 1e-9, float(job.size_m)
    kp, ki, kd, filter_s = (float(job.gains[n]) for n in ("kp", "ki", "kd", "velocity_filter_s"))
    per_metre, per_volt = float(job.counts_per_metre), float(job.quantiser.codes_per_volt)
    lowest, highest = float(job.quantiser.lowest_code), float(job.quantiser.highest_code)
    gain_per_code = float(job.newtons_per_code * job.per_mass) * period_s

    def update(_time_s: float, state: Any, reference: Any, _parameters: Any) -> list[float]:
        position_m, velocity_m_s, last_m, estimate_m_s, integral_v, carry = state.tolist()
        measured_m = round(position_m * per_metre) / per_metre
        estimate_m_s = (filter_s * estimate_m_s + measured_m - last_m) / (filter_s + period_s)
        integral_v += ki * period_s * (float(reference[0]) - measured_m)
        wanted = (integral_v - kp * measured_m - kd * estimate_m_s) * per_volt + carry
        code = min(max(round(wanted), lowest), highest)
        gained_m_s, carry = code * gain_per_code, min(max(wanted - code, -0.5), 0.5)
        position_m += (velocity_m_s + 0.5 * gained_m_s) * period_s
        return [position_m, velocity_m_s + gained_m_s, measured_m, estimate_m_s, integral_v, carry]

    system = control.nlsys(update, None, inputs=1, states=6, dt=period_s)
    response = control.input_output_response(system, np.arange(cycles) * period_s, size_m)
    return np.asarray(np.rint(response.states[0] * per_metre) / per_metre)


def _c_struct(name: str) -> str:
    dtype, members = _STRUCTS[name], []
    for member in dtype.names or ():
        kind, lengths = dtype[member].base, "".join(f"[{n}]" for n in dtype[member].shape)
        nested = (other for other, known in _STRUCTS.items() if known.names == kind.names)
        c_type = next(nested) if kind.names else _SCALARS[kind.str[1:]]
        members.append(f"{c_type} {member}{lengths};")
    return (
        f"typedef struct {{ {' '.join(members)} }} {name};\n"
        f'_Static_assert(sizeof({name}) == {dtype.itemsize}, "{name} differs from numpy\'s");'
    )
