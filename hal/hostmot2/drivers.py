"""The `hostmot2` encoder and coil."""

from functools import cached_property
from typing import Any

from hal.common import remote
from hal.driver import Coil, CoilPort, Driver, Encoder, EncoderPort, Link
from hal.errors import DeviceError
from hal.hostmot2.card import Card
from hal.hostmot2.options import Hostmot2CoilOptions, Hostmot2EncoderOptions
from hal.hostmot2.registers import EMULATION
from hal.records import address_of


def claim_of(address: str) -> str:
    return f"the Mesa card at {address}"


class _CardDriver(Driver):
    @cached_property
    def card(self) -> Card:
        setup, address = self.setup, self.options.address
        encoder = setup.encoder if isinstance(setup.encoder, Hostmot2EncoderOptions) else None
        coil = setup.coil if isinstance(setup.coil, Hostmot2CoilOptions) else None
        encoder = encoder if encoder and encoder.address == address else None
        coil = coil if coil and coil.address == address else None
        watchdog_s = remote.agreed("watchdog", self.options, filter(None, (encoder, coil)))
        return setup.shared(
            claim_of(address), lambda: Card(address, encoder, coil, watchdog_s, setup.period_ns)
        )

    @property
    def simulated(self) -> bool:
        return EMULATION in self.card.table.modules

    @property
    def lockstep(self) -> bool:
        return bool(self.card.state.lockstep)

    def claims(self) -> list[str]:
        return [claim_of(self.options.address)]

    def open(self) -> None:
        self.card.open()

    def close(self) -> None:
        if "card" in vars(self):
            self.card.close()

    def start(self) -> None:
        self.card.start()

    def stop(self) -> None:
        self.card.stop()

    def reset(self) -> None:
        self.card.reset()

    def explain(self, status: int) -> DeviceError:
        return self.card.explain(status)

    def report(self) -> dict[str, Any]:
        return dict(self.card.report)

    def _notes(self) -> tuple[str, ...]:
        """A cable of its own loses nothing, so a single loss is worth a word."""
        if not (lost := self.card.report.get("datagrams_lost")):
            return ()
        return (
            f"{lost} of {self.card.report['datagrams_sent']} datagrams to {self.card.table} were "
            "lost in the trial: check the cable, and give the card a port of its own",
        )


class Hostmot2Encoder(_CardDriver, Encoder):
    Options = Hostmot2EncoderOptions

    def port(self) -> EncoderPort:
        state = self.card.state
        return EncoderPort(
            self.card.cycle[0].address, address_of(state), 0, marks=int(state.fitted)
        )

    def link(self) -> Link:
        card = self.card
        assert card.inputs
        most_counts_hz = card.inputs.most_counts_hz
        return Link(card.report["delay_s"], notes=self._notes(), most_counts_hz=most_counts_hz)


class Hostmot2Coil(_CardDriver, Coil):
    Options = Hostmot2CoilOptions

    def port(self) -> CoilPort:
        card = self.card
        assert card.output
        return CoilPort(card.cycle[1].address, address_of(card.state), card.output.dac)

    def link(self) -> Link:
        card = self.card
        assert card.output
        if card.inputs:  # The encoder tells of the link.
            return Link(card.output.delay_s)
        return Link(card.output.delay_s + card.report["delay_s"], notes=self._notes())

    def enable(self) -> None:
        self.card.enable()

    def disable(self) -> None:
        self.card.disable()

    def rescue(self) -> None:
        self.card.rescue()
