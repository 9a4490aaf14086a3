"""An analog position sensor on an input of a Comedi card."""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from hal.daq.comedi.card import ANALOG_INPUT, MOST_CALIBRATION, TO_PHYSICAL, uncalibrated
from hal.daq.comedi.counters import ComediInputOptions
from hal.daq.comedi.drivers import ComediSensor
from hal.daq.inputs import AnalogOptions, set_sensor
from hal.driver import Link
from hal.errors import DeviceError

_REFERENCES = ("ground", "common", "differential")  # in Comedi's order
_FIRST_REFERENCE_FLAG = 0x100000


class ComediAnalogOptions(AnalogOptions, ComediInputOptions):
    pass


class ComediAnalogEncoder(ComediSensor):
    Options = ComediAnalogOptions
    options: ComediAnalogOptions

    def link(self) -> Link:
        notes = [uncalibrated(self._card, "input")] if self._lacks_file else []
        return Link(notes=(*notes, *self.options.step_notes(self._step_v)))

    def report(self) -> dict[str, Any]:
        return {
            **super().report(),
            "software_calibration": self._calibrated,
            "step_v": self._step_v,
        }

    def _take_channel(self) -> None:
        card, options, inputs = self._card, self.options, self._source.inputs
        subdevice = card.locate("encoder", options.subdevice, options.channel, ANALOG_INPUT)
        range_index = card.find_range("encoder", subdevice, options.channel, options.range)
        reference = self._reference(subdevice)
        card.lock_once(subdevice)
        place = subdevice, options.channel, range_index
        self._channel = card.channel("comedi_data_read", *place)
        self._channel.reference = reference
        set_sensor(inputs, options)
        low_v, high_v = self._set_conversion(place)
        self._noise_m = options.noise_m(self._step_v)
        inputs.low_v, inputs.high_v = max(inputs.low_v, low_v), min(inputs.high_v, high_v)

    def _reference(self, subdevice: int) -> int:
        flags, wanted = (
            self._card.call("comedi_get_subdevice_flags", subdevice),
            self.options.reference,
        )
        offered = [name for n, name in enumerate(_REFERENCES) if flags & _FIRST_REFERENCE_FLAG << n]
        offered = offered or ["ground"]
        if wanted and wanted not in offered:
            raise DeviceError(
                f"encoder.reference = {wanted} is not offered by {self._card}",
                f"use one of: {', '.join(offered)}",
            )
        return _REFERENCES.index(wanted or offered[0])

    def _set_conversion(self, place: tuple[int, int, int]) -> tuple[float, float]:
        """From codes to volts. Return the voltages just inside the rails."""
        card, source = self._card, self._source
        nominal = card.nominal_scale(*place)
        self._step_v = nominal.volts_per_code
        near_rails = np.array([0.5, nominal.max_code - 0.5])
        source.origin, source.coefficients[1] = nominal.zero_code, nominal.volts_per_code
        rails_v = (near_rails - source.origin) * nominal.volts_per_code
        needs_file = card.needs_calibration_file(place[0])
        self._calibrated = False
        if needs_file and (found := card.calibration(TO_PHYSICAL, *place)):
            origin, coefficients = found
            found_v = polynomial.polyval(near_rails - origin, coefficients)
            if np.abs(found_v - rails_v).max() < MOST_CALIBRATION * np.abs(rails_v).max():
                source.origin, source.coefficients[: len(coefficients)] = origin, coefficients
                self._calibrated, rails_v = True, found_v
        self._lacks_file = needs_file and not self._calibrated
        return float(rails_v[0]), float(rails_v[1])
