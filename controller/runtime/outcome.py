"""How a segment of cycles ended."""

import signal
from dataclasses import asdict, dataclass, replace
from typing import Any

from controller.kernel.codes import ABANDONED, AT_REST, CUT, ROWS_LOST, TIMED_OUT
from controller.runtime.block import Block
from controller.runtime.facts import Ending
from controller.runtime.recorder import Recorder
from controller.runtime.trips import Trip, describe

_BRAKING = {CUT: "cut", AT_REST: "at_rest", TIMED_OUT: "timed_out", ABANDONED: "abandoned"}


@dataclass(frozen=True)
class Outcome:
    stop_reason: str  # completed, stopped, signal, or a trip's name
    trip: Trip | None
    signal_number: int | None
    braking: str | None  # None while the slider is still held
    timing: dict[str, Any]
    rows_lost: int
    rejected_samples: int
    devices: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        entries = asdict(self)
        number = entries.pop("signal_number")
        return {**entries, "signal": signal.Signals(number).name if number else None}


def conclude(
    block: Block,
    ending: Ending,
    recorder: Recorder,
    timing: dict[str, Any],
    signal_number: int | None,
    trip: Trip | None,
) -> Outcome:
    """`trip` is the first that the host process or the loop met, if any."""
    loop = block.loop
    rows_lost = int(loop.rows_lost) + recorder.rows_lost
    trip = _last_word(trip, block, ending, recorder, rows_lost)
    signal_number = signal_number or ending.signal_number
    reason = "signal" if signal_number else "completed" if loop.machine.completed else "stopped"
    return Outcome(
        stop_reason=trip.name if trip else reason,
        trip=trip,
        signal_number=signal_number,
        braking=_BRAKING[int(loop.ending.result)],
        timing={**timing, "page_faults": ending.page_faults},
        rows_lost=rows_lost,
        rejected_samples=int(loop.feedback.rejected),
        devices=ending.devices,
    )


def _last_word(
    trip: Trip | None, block: Block, ending: Ending, recorder: Recorder, rows_lost: int
) -> Trip | None:
    loop, time_s = block.loop, float(block.loop.time_s)
    if not trip and ending.loop_died:
        trip = Trip(
            "loop_died",
            f"the loop's process {ending.loop_died}",
            "it was killed or suspended, memory ran out, or a driver hung or crashed",
            "look at `dmesg`; the slider may be coasting",
            time_s,
        )
    elif not trip and recorder.failure and loop.limits.stop_on_lost_rows:
        trip = replace(describe(ROWS_LOST, time_s, rows_lost, 0), cause=str(recorder.failure))
    if ending.unsafe:
        trip = trip or Trip("coil_error", "disabling failed", ending.unsafe.reason, "", time_s)
        warning = f"THE COIL MAY STILL BE DRIVEN ({ending.unsafe.reason}): switch the amplifier off"
        trip = replace(trip, remedy="; then ".join(filter(None, [warning, trip.remedy])))
    return trip
