"""What the owner of the devices is told, and what it tells the host process."""

from dataclasses import dataclass, field
from typing import Any

from controller.config.model import Config
from hal.driver import Link, Setup
from hal.errors import SettleError
from hal.system.realtime import Granted


def setup_of(config: Config, *, real_time: bool) -> Setup:
    return Setup(
        config.loop.period_ns,
        config.encoder,
        config.coil,
        not real_time,
        config.simulation,
        config.plant.amplifier_gain,
    )


@dataclass(frozen=True)
class RigFacts:
    """Found with the coil disabled."""

    position_m: float
    simulated: bool
    output_range_v: tuple[float, float]
    volts_per_code: float
    counter_bits: int
    noise_m: float
    link: Link
    update_s: float  # between new samples
    io_s: float  # median, from waking to the end of the write
    device_paced: bool
    granted: Granted | None  # None on the virtual clock
    broken_laws: dict[str, str]  # installed ones that cannot run, and why
    marks: int = 0  # the switches and the index that it has, as the bits of `hal.driver`

    def link_delay_s(self, period_s: float) -> float:
        """The drivers' delay, and the wait for a sample that comes slower than the loop."""
        # A simulation takes no time to answer, whatever this PC spends on it.
        io_s = 0.0 if self.simulated or self.device_paced else self.io_s
        return self.link.delay_s + max(self.update_s - period_s, 0.0) + io_s


@dataclass(frozen=True)
class Ending:
    """How a segment ended, beyond what the loop's record says."""

    devices: dict[str, Any] = field(default_factory=dict)
    error: SettleError | None = None  # a driver's account of the fault
    unsafe: SettleError | None = None  # why the coil could not be disabled
    loop_died: str | None = None
    signal_number: int | None = None
    page_faults: int | None = None
