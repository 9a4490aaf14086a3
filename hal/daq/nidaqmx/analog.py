"""An analog position sensor on an input of an NI card."""

from typing import Any

from hal.daq.inputs import set_sensor
from hal.daq.nidaqmx.drivers import DaqmxSensor
from hal.daq.nidaqmx.settings import DaqmxAnalogOptions
from hal.daq.nidaqmx.tasks import VOLTS, Task
from hal.driver import Link

_REFERENCES = {"ground": 10083, "common": 10078, "differential": 10106}  # RSE, NRSE and Diff


class DaqmxAnalogEncoder(DaqmxSensor):
    Options = DaqmxAnalogOptions
    options: DaqmxAnalogOptions
    _key = "input"

    def link(self) -> Link:
        return Link(notes=self.options.step_notes(self._step_v))

    def report(self) -> dict[str, Any]:
        return {**super().report(), "step_v": self._step_v}

    def _add_channel(self, task: Task) -> None:
        options = self.options
        reference, range_v = _REFERENCES[options.reference or "ground"], options.range
        task.call(
            "CreateAIVoltageChan", options.input, "", reference, -range_v, range_v, VOLTS, None
        )
        task.verify(f"check that {options.input} offers encoder.range and encoder.reference")
        set_sensor(self._cycle.inputs, options)
        span_v = task.number("GetAIRngHigh", "") - task.number("GetAIRngLow", "")
        self._step_v = span_v / 2 ** task.number("GetAIResolution", "")
        self._noise_m = options.noise_m(self._step_v)
        self._cycle.read = self._daqmx.address("ReadAnalogScalarF64")
