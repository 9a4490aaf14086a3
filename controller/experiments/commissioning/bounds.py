"""How hard and how far the slider may be shaken: as the user says, or else as the rig needs."""

import math
from dataclasses import dataclass, replace

from controller.config.model import Config
from controller.runtime.limits import continuous_v
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.units import format_quantity

_USUAL_M, _WIDEST_M = 100e-6, 5e-3
_COUNTS, _NOISES = 400, 200  # within the first excursion
_HARDER, _WIDER = 2.5, 4.0
# As a share of the continuous current. A signal with this peak has a rms of half of that current.
_HARDEST = 1.2


@dataclass(frozen=True)
class Bounds:
    """The test signal's peak and how far it may take the slider: for now, and at the most."""

    amplitude_v: float
    excursion_m: float
    most_v: float
    most_m: float

    def harder(self, *, wider: bool) -> "Bounds":
        return replace(
            self,
            amplitude_v=min(_HARDER * self.amplitude_v, self.most_v),
            excursion_m=min(_WIDER**wider * self.excursion_m, self.most_m),
        )

    def at(self, start_m: float, config: Config, noise_m: float) -> "Bounds":
        """Inside the travel, and wide enough for the encoder."""
        low_m, high_m = config.limits.travel
        room_m = min(start_m - low_m, high_m - start_m)
        if room_m < min(self.excursion_m, 0.1 * (high_m - low_m)):
            raise RefusedError(
                f"the slider is within {format_quantity(self.excursion_m, 'm')} of limits.travel, "
                "which leaves no room to shake it",
                "centre the slider by hand",
            )
        most_m = min(self.most_m, max(room_m / 2, self.excursion_m), room_m)
        most_m = min(most_m, config.safety.following_error or math.inf)
        first_m = max(self.excursion_m, _COUNTS * config.encoder.resolution, _NOISES * noise_m)
        return replace(self, excursion_m=min(first_m, most_m), most_m=most_m)


def bounds_of(config: Config, amplitude: Quantity | None, excursion: Quantity | None) -> Bounds:
    range_v, lasting_v = (
        min(-config.limits.output[0], config.limits.output[1]),
        continuous_v(config),
    )
    first_v, most_v = min(0.05 * range_v, 0.25 * lasting_v), min(range_v / 2, _HARDEST * lasting_v)
    if amplitude is not None:
        first_v = most_v = quantity("amplitude", amplitude, "voltage")
    if not 1e-9 <= most_v <= range_v / 2:
        raise InputError(
            f"amplitude = {amplitude!r} is out of range",
            f"use from 1 nV up to half of limits.output, {format_quantity(range_v / 2, 'V')}",
        )
    first_m, most_m = _USUAL_M, _WIDEST_M
    if excursion is not None:
        first_m = most_m = quantity("excursion", excursion, "length")
    if not 1e-12 <= most_m <= _WIDEST_M:
        raise InputError(
            f"excursion = {excursion!r} is out of range",
            "use from 1 pm to 5 mm (a bare number is in metres)",
        )
    return Bounds(first_v, first_m, most_v, most_m)
