"""An encoder and a coil, taken through their life cycle together and in a safe order."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hal.claims import claim
from hal.driver import Link, Pacer, Setup
from hal.errors import DeviceError
from hal.registry import coil_class, encoder_class


class Rig:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.encoder = encoder_class(setup.encoder.driver)(setup.encoder, setup)
        self.coil = coil_class(setup.coil.driver)(setup.coil, setup)
        self._opened = ExitStack()

    def open(self) -> None:
        """Open the coil first, so that a voltage left behind by anyone is zeroed at once."""
        with ExitStack() as stack:
            for device in sorted({*self.coil.claims(), *self.encoder.claims()}):
                stack.enter_context(claim(device))
            for driver in (self.coil, self.encoder):
                stack.callback(driver.close)
                driver.open()
                if self.setup.virtual_clock and not driver.lockstep:
                    raise DeviceError(
                        f"the {driver.options.driver} driver's device runs in real time, "
                        "so it cannot follow the virtual clock",
                        "use --clock realtime",
                    )
            self._opened = stack.pop_all()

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
