"""The `serial` encoder and coil: a device that speaks docs/serial-protocol.md."""

from contextlib import closing
from typing import Any

from pydantic import Field

from hal.common import remote
from hal.driver import (
    Coil,
    CoilOptions,
    CoilPort,
    DevicePath,
    Driver,
    Encoder,
    EncoderOptions,
    EncoderPort,
    Link,
)
from hal.errors import DeviceError
from hal.serial.conversation import Conversation
from hal.serial.line import Line
from hal.serial.port import DEFAULT_BAUD, Baud, canonical_name
from hal.settings import Seconds, Settings

_RESCUE_PATIENCE_S = 2.0


class _PortOptions(Settings):
    """Where both blocks name one port, either may state these."""

    port: DevicePath
    baud: Baud = DEFAULT_BAUD
    watchdog: remote.Watchdog = remote.DEFAULT_WATCHDOG_S
    boot_time: Seconds = Field(5.0, ge=0.01, le=600)


class SerialEncoderOptions(EncoderOptions, _PortOptions):
    pass


class SerialCoilOptions(CoilOptions, _PortOptions):
    pass


class _SerialDriver(Driver):
    _line: Line | None = None

    @property
    def line(self) -> Line:
        assert self._line, "the driver is not open"
        return self._line

    @property
    def simulated(self) -> bool:
        return bool(self.line.info.flags & remote.SIMULATED)

    @property
    def lockstep(self) -> bool:
        return bool(self.line.record.lockstep)

    def claims(self) -> list[str]:
        return [canonical_name(self.options.port)]

    def open(self) -> None:
        setup, port = self.setup, self.options.port
        baud, watchdog_s = self._setting("baud"), self._setting("watchdog")
        self._line = line = setup.shared(
            f"serial {canonical_name(port)}", lambda: Line(port, baud, watchdog_s, setup.period_ns)
        )
        line.record.reads, line.record.writes = map(self._is_here, (setup.encoder, setup.coil))
        line.open(self._setting("boot_time"))

    def close(self) -> None:
        if self._line:
            self._line.close()

    def start(self) -> None:
        self.line.start()

    def reset(self) -> None:
        self.line.switch_off(remote.RESET)

    def link(self) -> Link:
        # Alone on its port, each is charged the whole round trip: the halves cannot be told apart.
        counted_by_encoder = isinstance(self, Coil) and self.line.record.reads
        delay_s = 0.0 if counted_by_encoder else self.line.delay_s
        return Link(delay_s, self.line.advice)

    def explain(self, status: int) -> DeviceError:
        return self.line.explain(status)

    def report(self) -> dict[str, Any]:
        return self.line.report()

    def _is_here(self, block: Settings) -> bool:
        return isinstance(block, _PortOptions) and [canonical_name(block.port)] == self.claims()

    def _setting(self, key: str) -> Any:
        blocks = filter(self._is_here, (self.setup.encoder, self.setup.coil))
        return remote.agreed(key, self.options, blocks)


class SerialEncoder(_SerialDriver, Encoder):
    Options = SerialEncoderOptions

    def open(self) -> None:
        super().open()
        stated_m = self.line.info.resolution_pm * 1e-12
        remote.check_resolution(self.options.port, stated_m, self.options)

    def port(self) -> EncoderPort:
        from hal.serial.cycle import read

        line = self.line
        bits, fitted = line.info.counter_bits, int(line.record.fitted)
        return EncoderPort(read.address, line.address, bits, marks=fitted)


class SerialCoil(_SerialDriver, Coil):
    Options = SerialCoilOptions

    def port(self) -> CoilPort:
        from hal.serial.cycle import write

        return CoilPort(write.address, self.line.address, self.line.dac)

    def enable(self) -> None:
        self.line.record.command_flags = remote.ENABLE

    def disable(self) -> None:
        line = self.line
        was_enabled = line.record.command_flags
        try:
            still_enabled = line.switch_off() & remote.ENABLED
        except DeviceError as error:
            if was_enabled:
                raise remote.unconfirmed_off(error.reason, line.info.watchdog_us / 1e6) from None
            return
        if still_enabled:
            raise DeviceError(f"{line.port} stays enabled when told not to", "fix the firmware")

    def rescue(self) -> None:
        """A HELLO switches off, and leaves what the device has latched for the user to see."""
        with closing(Conversation(self.options.port, self._setting("baud"))) as conversation:
            conversation.greet(self._setting("watchdog"), _RESCUE_PATIENCE_S)
