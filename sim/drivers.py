"""The simulated air bearing as an ordinary encoder and coil."""

import time
from typing import Any, ClassVar

import numpy as np

from hal.driver import Coil, CoilPort, Driver, Encoder, EncoderPort, Pacer, Setup
from hal.errors import DeviceError
from hal.records import address_of
from sim.rig import SimulatedRig
from sim.settings import SimCoilOptions, SimEncoderOptions
from sim.state import DEMAND, SensorState


class _SimDriver(Driver):
    always_simulated: ClassVar[bool] = True
    rig: SimulatedRig

    @property
    def lockstep(self) -> bool:
        return True

    def open(self) -> None:
        setup = self.setup.main or self.setup
        encoder, coil = setup.encoder, setup.coil
        if not (isinstance(encoder, SimEncoderOptions) and isinstance(coil, SimCoilOptions)):
            if self.setup.main:
                raise DeviceError(
                    f"it is simulated, and cannot see the slider of a {encoder.driver} encoder",
                    "give it a real driver, or add --set sensors=null",
                )
            # A real coil steered by an imaginary position would run away.
            raise DeviceError(
                f"a {encoder.driver} encoder and a {coil.driver} coil are not on the same slider",
                "use `driver: sim` for both or for neither",
            )
        self.rig = setup.shared(
            "sim", lambda: SimulatedRig(setup.simulation, encoder, coil, setup.period_ns)
        )
        self.rig.record.real_time = not setup.virtual_clock

    def close(self) -> None:
        """There is nothing to release."""

    def explain(self, status: int) -> DeviceError:
        return DeviceError("an injected error", "remove it from `sim.faults`")


class SimEncoder(_SimDriver, Encoder):
    Options = SimEncoderOptions

    def port(self) -> EncoderPort:
        from sim.devices import read, read_with_marks

        if self.setup.main:
            return self._port_as_sensor(self.setup.main)
        options, marks = self.options, int(self.rig.record.marks)
        function = read_with_marks if marks else read
        return EncoderPort(function.address, self.rig.address, options.bits, options.noise, marks)

    def start(self) -> None:
        self.rig.record.index.reload.last_ns = 0

    def _port_as_sensor(self, main: Setup) -> EncoderPort:
        from sim.devices import read_truth

        sensors: list[SensorState] = main.shared("sim sensors", list)
        sensors.append(sensor := SensorState())
        sensor.rig, sensor.counts_per_metre = self.rig.address, 1 / self.options.resolution
        sensor.noise_m = self.options.noise
        sensor.random = np.random.default_rng([main.simulation.seed, len(sensors)]).integers(
            2**64, dtype=np.uint64
        )
        return EncoderPort(read_truth.address, address_of(sensor), 0, self.options.noise)

    def pacer(self) -> Pacer | None:
        if not any(fault.kind in ("stall", "slow_cycles") for fault in self.rig.settings.faults):
            return None
        from sim.devices import wait

        return Pacer(wait.address, self.rig.address)


class SimCoil(_SimDriver, Coil):
    Options = SimCoilOptions

    def port(self) -> CoilPort:
        from sim.devices import write

        return CoilPort(write.address, self.rig.address, self.rig.dac)

    def start(self) -> None:
        """Catch up with a pause now, since its substeps would make the first cycle late."""
        rig = self.rig.record
        if rig.real_time and rig.move_in_substeps:
            from sim.devices import write

            write(self.rig.address, 0, time.monotonic_ns())

    def enable(self) -> None:
        self.rig.record.enabled = True

    def disable(self) -> None:
        rig = self.rig.record
        rig.last_code = 0
        rig.enabled = rig.amplifier.live = False
        rig.queue_tail = rig.queue_head
        rig.state[DEMAND] = 0.0

    def reset(self) -> None:
        self.rig.put_back()

    def rescue(self) -> None:
        """The simulated rig died with the loop's process."""

    def report(self) -> dict[str, Any]:
        return self.rig.truth()
