"""What a config's Mesa cards say of themselves, and the network ports that lead to them."""

from collections.abc import Iterator
from contextlib import closing, suppress

from controller.config.model import Config
from hal.claims import claim
from hal.errors import DeviceError
from hal.hostmot2 import registers
from hal.hostmot2.card import connect
from hal.hostmot2.drivers import claim_of
from hal.hostmot2.options import CardOptions, endpoint, is_on_pci
from hal.hostmot2.table import Table, read_table
from hal.system.finding import Finding
from hal.system.network import check_port, interface_towards
from hal.units import format_quantity

_COUNTED = {
    registers.ENCODER: "counters",
    registers.MUXED_ENCODER: "multiplexed counters",
    registers.PWM: "outputs",
}


def check_cards(config: Config) -> Iterator[Finding]:
    """No register is written. Why a card cannot be reached is left for the trial to say."""
    blocks: tuple[object, ...] = config.encoder, config.coil
    for address in dict.fromkeys(one.address for one in blocks if isinstance(one, CardOptions)):
        if not is_on_pci(address):
            peer = endpoint(address)
            yield check_port(interface_towards(peer), peer[0])
        with (
            suppress(DeviceError),
            closing(claim(claim_of(address))),
            closing(connect(address)) as bus,
        ):
            yield Finding("card", "ok", _described(read_table(bus, address)))


def _described(table: Table) -> str:
    modules = table.modules
    parts = [
        f"{modules[tag].instances} {name} at {format_quantity(modules[tag].clock_hz, 'Hz', 3)}"
        for tag, name in _COUNTED.items()
        if tag in modules
    ]
    others = {registers.INPUT_MUX: "isolated inputs", registers.WATCHDOG: "a watchdog"}
    parts += [name for tag, name in others.items() if tag in modules]
    emulated = ", which is emulated," * (registers.EMULATION in modules)
    return f"{table}{emulated} has {', '.join(parts) or 'no module that settle uses'}"
