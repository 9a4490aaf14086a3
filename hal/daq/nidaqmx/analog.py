"""An analog position sensor on an input of an NI card."""

from hal.daq.inputs import set_sensor
from hal.daq.nidaqmx.drivers import DaqmxSensor
from hal.daq.nidaqmx.settings import DaqmxAnalogOptions
from hal.daq.nidaqmx.tasks import VOLTS, Task

_REFERENCES = {"ground": 10083, "common": 10078, "differential": 10106}  # RSE, NRSE and Diff


class DaqmxAnalogEncoder(DaqmxSensor):
    Options = DaqmxAnalogOptions
    options: DaqmxAnalogOptions
    _key = "input"

    def _add_channel(self, task: Task) -> None:
        options = self.options
        reference, range_v = _REFERENCES[options.reference or "ground"], options.range
        task.call(
            "CreateAIVoltageChan", options.input, "", reference, -range_v, range_v, VOLTS, None
        )
        task.verify(f"check that {options.input} offers encoder.range and encoder.reference")
        set_sensor(self._cycle.inputs, options)
        self._noise_m = options.noise_m
        self._cycle.read = self._daqmx.address("ReadAnalogScalarF64")
