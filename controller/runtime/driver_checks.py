"""What the drivers found out about their devices, held against the config."""

from collections.abc import Iterator

from controller.config.model import Config
from controller.runs.info import Timing
from controller.runtime.facts import RigFacts
from hal.units import format_quantity

_CLIPPED_SHARE = 0.95  # A calibration alone may narrow the range by a few per cent.
_LEAST_FRESH_SHARE = 0.6


def driver_notes(config: Config, rig: RigFacts) -> Iterator[str]:
    """None is a reason to refuse, since a gentle move meets none of these limits."""
    link, limits = rig.link, config.limits
    yield from link.notes

    if (counted_m_s := link.most_counts_hz * config.encoder.resolution) and (
        counted_m_s < limits.speed * (1 - 1e-9)
    ):
        yield (
            f"the counter loses counts above {format_quantity(counted_m_s, 'm/s', 3)}, so that "
            "takes the place of limits.speed"
        )

    (low_v, high_v), (least_v, most_v) = rig.output_range_v, limits.output
    if high_v - low_v + 2 * abs(rig.volts_per_code) < _CLIPPED_SHARE * (most_v - least_v):
        yield (
            f"the coil's device gives only {low_v:.3g} to {high_v:.3g} V of limits.output, "
            "so moves and braking have less force"
        )

    if 0 < link.continuous_a * (1 + 1e-9) < limits.continuous_current:
        yield (
            f"the amplifier cuts a lasting current to {format_quantity(link.continuous_a, 'A')}, "
            "unseen by settle: lower limits.continuous_current to that"
        )

    if link.extra_io_s and rig.io_s + link.extra_io_s > config.loop.period_ns * 1e-9:
        yield (
            f"with the coil enabled, some cycles take {format_quantity(link.extra_io_s, 's', 2)} "
            "longer, and will miss their slot: lower loop.rate"
        )


def feedback_notes(timing: Timing) -> list[str]:
    """After a run. Cycles that the PC missed are no fault of the link, and are told elsewhere."""
    cycles, rate_hz, fresh_hz = timing["cycles"], timing["rate_hz"], timing["fresh_samples_hz"]
    if fresh_hz * (cycles + timing["missed"]) >= _LEAST_FRESH_SHARE * rate_hz * cycles:
        return []
    return [
        f"the loop ran at {format_quantity(rate_hz, 'Hz')}, but the position was new at only "
        f"{format_quantity(fresh_hz, 'Hz', 3)}: in between, the loop went by its model"
    ]
