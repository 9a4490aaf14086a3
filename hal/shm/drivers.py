"""The `shm` encoder and coil: the plant of `settle hil --link shm`."""

import time
from pathlib import Path
from typing import Any

from hal.common import remote
from hal.driver import (
    Coil,
    CoilOptions,
    CoilPort,
    Dac,
    DevicePath,
    Driver,
    Encoder,
    EncoderOptions,
    EncoderPort,
    Link,
)
from hal.errors import DeviceError
from hal.records import address_of, order_memory
from hal.settings import Settings
from hal.shm.segment import GONE, Attachment, Segment, attach

_PATIENCE_S = 2.0
_POLL_S = 0.0002


class _SegmentOptions(Settings):
    path: DevicePath
    watchdog: remote.Watchdog = remote.DEFAULT_WATCHDOG_S


class ShmEncoderOptions(EncoderOptions, _SegmentOptions):
    pass


class ShmCoilOptions(CoilOptions, _SegmentOptions):
    pass


def _identity(path: str) -> str:
    """The same for every path to one segment, which may have no name of its own."""
    try:
        facts = Path(path).stat()
    except OSError:
        return path
    return f"the shared memory {facts.st_dev}:{facts.st_ino}"


class _ShmDriver(Driver):
    segment: Segment
    host: Attachment

    @property
    def simulated(self) -> bool:
        return bool(self.segment.kind & remote.SIMULATED)

    @property
    def lockstep(self) -> bool:
        return bool(self.segment.kind & remote.LOCKSTEP)

    def claims(self) -> list[str]:
        return [_identity(self.options.path)]

    def open(self) -> None:
        setup = self.setup
        sharing = filter(self._is_here, (setup.encoder, setup.coil))
        self.watchdog_s: float = remote.agreed("watchdog", self.options, sharing)
        remote.check_watchdog(self.options.path, self.watchdog_s, setup.period_ns)
        self.segment = attach(self.options.path)
        self.host = host = setup.shared(self.claims()[0], Attachment)
        host.segment, host.lockstep = address_of(self.segment), self.lockstep
        host.reads, host.period_ns = self._is_here(setup.encoder), setup.period_ns
        host.most_unanswered = round(self.watchdog_s * 1e9 / setup.period_ns)

    def close(self) -> None:
        vars(self).pop("segment", None)  # which unmaps it

    def start(self) -> None:
        host = self.host
        host.seen, host.ticked_ns = self.segment.published, -1
        host.quiet_cycles = host.ages.count = 0

    def link(self) -> Link:
        return Link(0.0 if isinstance(self, Coil) and self.host.reads else self._delay_s())

    def explain(self, status: int) -> DeviceError:
        if status > remote.TOO_LATE:
            return self._gone()
        return remote.explain_status(self.options.path, status, self.watchdog_s)

    def report(self) -> dict[str, Any]:
        return {"delay_s": self._delay_s(), "watchdog_s": self.watchdog_s}

    def _delay_s(self) -> float:
        return remote.median_age_s(self.host.ages)

    def _is_here(self, block: Settings) -> bool:
        return isinstance(block, _SegmentOptions) and [_identity(block.path)] == self.claims()

    def _gone(self) -> DeviceError:
        return DeviceError(f"the plant at {self.options.path} was unplugged", "start it anew")


class ShmEncoder(_ShmDriver, Encoder):
    Options = ShmEncoderOptions

    def open(self) -> None:
        super().open()
        remote.check_resolution(self.options.path, float(self.segment.resolution_m), self.options)

    def port(self) -> EncoderPort:
        from hal.shm.cycle import read

        bits, noise_m = int(self.segment.counter_bits), float(self.segment.noise_m)
        return EncoderPort(
            read.address, address_of(self.host), bits, noise_m, int(self.segment.fitted)
        )


class ShmCoil(_ShmDriver, Coil):
    Options = ShmCoilOptions

    def open(self) -> None:
        super().open()
        self.reset()  # To start a new run is to acknowledge the last one's trip.
        self.segment.watchdog_ns = round(self.watchdog_s * 1e9)

    def port(self) -> CoilPort:
        from hal.shm.cycle import write

        segment = self.segment
        dac = Dac(float(segment.volts_per_code), int(segment.min_code), int(segment.max_code))
        return CoilPort(write.address, address_of(self.host), dac)

    def enable(self) -> None:
        self.host.command_flags = remote.ENABLE

    def disable(self) -> None:
        was_enabled, self.host.command_flags = self.host.command_flags, 0
        try:
            self._switch_off(self.segment)
        except DeviceError as error:
            if was_enabled:
                raise remote.unconfirmed_off(error.reason, self.watchdog_s) from None

    def reset(self) -> None:
        self._switch_off(self.segment, remote.RESET)

    def rescue(self) -> None:
        self._switch_off(attach(self.options.path))

    def _switch_off(self, segment: Segment, flags: int = 0) -> None:
        segment.off_flags = flags
        order_memory()
        segment.off_asked += 1
        # Counted in polls, so that a pause of the whole machine uses up none of the patience.
        for _ in range(round(_PATIENCE_S / _POLL_S)):
            if segment.status & GONE:
                raise self._gone()
            if segment.off_done == segment.off_asked:
                order_memory()
                return
            time.sleep(_POLL_S)
        raise DeviceError(f"the plant at {self.options.path} does not answer", "start it anew")
