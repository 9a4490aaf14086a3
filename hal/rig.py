"""An encoder and a coil, taken through their life cycle together and in a safe order."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from hal.claims import claim
from hal.driver import CoilOptions, Driver, Encoder, EncoderOptions, Link, Pacer, Setup
from hal.errors import DeviceError
from hal.registry import coil_class, encoder_class

_NO_COIL = CoilOptions(driver="none")


@contextmanager
def as_sensor(name: str) -> Iterator[None]:
    """An encoder's driver words its errors for the `encoder:` block."""
    try:
        yield
    except DeviceError as error:
        texts = f"the sensor {name}: {error.reason}", error.remedy
        raise DeviceError(*(t.replace("encoder.", f"sensors.{name}.") for t in texts)) from None


def _close_quietly(sensor: Driver) -> None:
    """One that was unplugged must not cost the run its result."""
    with suppress(DeviceError):
        sensor.close()


class Rig:
    def __init__(self, setup: Setup, sensors: Mapping[str, EncoderOptions] | None = None) -> None:
        self.setup = setup
        self.encoder = encoder_class(setup.encoder.driver)(setup.encoder, setup)
        self.coil = coil_class(setup.coil.driver)(setup.coil, setup)
        self.sensors: dict[str, Encoder] = {}
        for name, options in (sensors or {}).items():
            own = replace(setup, encoder=options, coil=_NO_COIL, _shared={}, main=setup)
            self.sensors[name] = encoder_class(options.driver)(options, own)
        self._opened = ExitStack()

    @property
    def devices(self) -> list[str]:
        drivers = self.coil, self.encoder, *self.sensors.values()
        return sorted({device for driver in drivers for device in driver.claims()})

    def open(self) -> None:
        """Open the coil first, so that a voltage left behind by anyone is zeroed at once."""
        self._check_sharing()
        with ExitStack() as stack:
            for device in self.devices:
                stack.enter_context(claim(device))
            self._open(self.coil, stack)
            self._open(self.encoder, stack)
            for name, sensor in self.sensors.items():
                with as_sensor(name):
                    self._open(sensor, stack)
            self._opened = stack.pop_all()

    def _open(self, driver: Driver, stack: ExitStack) -> None:
        is_sensor = driver.setup.main is not None
        stack.callback(partial(_close_quietly, driver) if is_sensor else driver.close)
        driver.open()
        if self.setup.virtual_clock and not driver.lockstep:
            raise DeviceError(
                f"the {driver.options.driver} driver's device runs in real time, "
                "so it cannot follow the virtual clock",
                "use --clock realtime" + ", or --set sensors=null" * is_sensor,
            )

    def _check_sharing(self) -> None:
        owners = dict.fromkeys(self.coil.takes(), "coil")
        owners |= dict.fromkeys(self.encoder.takes(), "encoder")
        for name, sensor in self.sensors.items():
            for taken in sensor.takes():
                if (owner := owners.setdefault(taken, key := f"sensors.{name}")) != key:
                    raise DeviceError(
                        f"{key} and {owner} both claim {taken}",
                        "give the sensor a device or a channel of its own",
                    )

    def close(self) -> None:
        self._opened.close()

    @property
    def simulated(self) -> bool:
        return self.encoder.simulated and self.coil.simulated

    def pacer(self) -> Pacer | None:
        return self.encoder.pacer() or self.coil.pacer()

    def link(self) -> Link:
        encoder, coil = self.encoder.link(), self.coil.link()
        return Link(
            delay_s=encoder.delay_s + coil.delay_s,
            advice="; ".join(dict.fromkeys(filter(None, (encoder.advice, coil.advice)))),
            notes=(*encoder.notes, *coil.notes),
            most_counts_hz=encoder.most_counts_hz,
            continuous_a=coil.continuous_a,
            extra_io_s=encoder.extra_io_s + coil.extra_io_s,
        )

    @contextmanager
    def cycling(self, *, powered: bool) -> Iterator[None]:
        """Bracket a segment of cycles. However it ends, the coil is disabled first."""
        with ExitStack() as stack:
            stack.callback(self.coil.stop)
            stack.callback(self.encoder.stop)
            stack.callback(self.coil.disable)
            self.encoder.start()
            self.coil.start()
            if powered:
                self.coil.enable()
            yield

    def reset(self) -> None:
        self.coil.reset()
        self.encoder.reset()

    def report(self) -> dict[str, Any]:
        return {"encoder": self.encoder.report(), "coil": self.coil.report()}
