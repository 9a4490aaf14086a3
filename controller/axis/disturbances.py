"""What may have spoilt a measurement, in words."""

from collections.abc import Sequence

from controller.runs.run import Run
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from hal.units import format_quantity


def disturbance_notes(run: Run, session: Session, holds: Sequence[Instruction]) -> list[str]:
    notes = []
    if restless := sum(hold.timed_out for hold in holds):
        steps = f"{restless} of {len(holds)} steps" if len(holds) > 1 else "the step"
        notes.append(f"the slider was not still before {steps}: noise, a varying load or ringing")
    stall_s = run.info["timing"]["late_ns"]["max"] * 1e-9
    if stall_s > session.design.margins.delay_margin_s:
        notes.append(
            f"this PC stalled for {format_quantity(stall_s, 's', 3)}, more than the delay margin"
        )
    if run.info["rejected_samples"]:
        notes.append(f"{run.info['rejected_samples']} encoder samples were rejected as glitches")
    return notes
