"""What a HIL plant is made of, and what is wrong with the link to it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pydantic import Field

from hal.serial.port import Baud
from hal.settings import Percent, Seconds, Settings
from sim.settings import SimCoilOptions, SimEncoderOptions, SimSettings


class Impairments(Settings):
    delay: Seconds = Field(0.0, ge=0, le=1)  # there and back
    drop: Percent = Field(0.0, ge=0, le=100)  # of the frames, each way
    unplug_at: Seconds | None = Field(None, ge=0, le=1e7)  # after the first enabling
    baud: Baud | None = None
    corrupt: Percent = Field(0.0, ge=0, le=100)
    burst: Seconds = Field(0.0, ge=0, le=1)  # answers wait for a timer, as in a USB adapter
    duplicate: Percent = Field(0.0, ge=0, le=100)
    reorder: Percent = Field(0.0, ge=0, le=100)  # are overtaken by the next two


LinkName: TypeAlias = Literal["shm", "serial", "hostmot2", "hostmot2-pci"]

# What can be wrong with each. Ethernet discards a damaged frame, and PCI loses nothing.
FAULTS_OF_LINK = {
    "shm": ("delay", "drop", "unplug_at"),
    "serial": ("delay", "drop", "unplug_at", "baud", "corrupt", "burst"),
    "hostmot2": ("delay", "drop", "unplug_at", "burst", "duplicate", "reorder"),
    "hostmot2-pci": ("unplug_at",),
}


@dataclass(frozen=True)
class PlantSpec:
    simulation: SimSettings
    encoder: SimEncoderOptions
    coil: SimCoilOptions
    period_ns: int
    impairments: Impairments
    lockstep: bool = False
    counts_down: bool = False  # the encoder is mounted the other way round
    card: str = ""  # which of Mesa's, for those links
