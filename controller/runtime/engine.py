"""The owner of the devices: it opens them, tries them with the coil off, and runs the loop."""

import math
import os
import resource
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from controller.config.model import Config
from controller.kernel.codes import CLOCK_ERROR, COIL_ERROR, ENCODER_ERROR, ENDED, SWITCH_AMPLIFIER
from controller.kernel.cycle import run_cycles
from controller.kernel.parameters import FIRST_SAMPLES_S
from controller.kernel.supervisor.machine import supervise
from controller.metrics.noise import noise_of_m
from controller.runtime.block import Block
from controller.runtime.facts import Ending, RigFacts, setup_of
from controller.runtime.heat import HeatMemory
from controller.runtime.laws import link_laws
from controller.runtime.sensors import Sensors
from controller.support.errors import RefusedError
from controller.systems.law import law_names
from hal.errors import DeviceError
from hal.native.aside import compiled_aside
from hal.rig import Rig
from hal.scaling import set_counter, set_quantiser
from hal.system.realtime import Granted, enter_real_time

_SPIN_BEFORE_DEADLINE_NS = 200_000
_TRIAL_S = 0.2
_INSTANT_TRIAL_CYCLES = 64
_SILENCE_NS = 1_000_000_000


class Engine:
    """All calls come from one thread, which on the real-time clock becomes the real-time one."""

    def __init__(self, config: Config, block: Block, *, real_time: bool) -> None:
        self._config, self._block, self._real_time = config, block, real_time
        sensors = {name: sensor.options for name, sensor in config.sensors.items()}
        self._rig = Rig(setup_of(config, real_time=real_time), sensors)
        self._sensors = Sensors(config, self._rig, block.loop)
        self._address = block.link_up()
        self._opened, self._cycling, self._sensing = ExitStack(), ExitStack(), ExitStack()
        self._heat: HeatMemory | None = None
        self._switched_off: Ending | None = None
        self._page_faults = 0

    def open(self) -> RigFacts:
        """Everything slow happens here, before the coil can be enabled."""
        config, rig, loop = self._config, self._rig, self._block.loop
        self._opened.callback(rig.close)
        rig.open()
        with compiled_aside(supervise):
            run_cycles(self._address, 0)
            broken_laws = link_laws(loop)
            if failure := broken_laws.get(config.controller.law):
                raise failure
            encoder, coil = rig.encoder.port(), rig.coil.port()
        loop.supervise = supervise.address
        loop.gains.law = law_names().index(config.controller.law)
        loop.read, loop.read_context = encoder.read, encoder.context
        loop.write, loop.write_context = coil.write, coil.context
        set_counter(loop.feedback.counter, config.encoder, encoder.bits)
        output_range_v = set_quantiser(
            loop.quantiser, coil.dac, config.limits.output, invert=config.coil.invert
        )
        if not output_range_v[0] < 0 < output_range_v[1]:
            raise RefusedError(
                f"limits.output = {list(config.limits.output)} V leaves no DAC code on one side",
                f"raise it above one step, {coil.dac.volts_per_code:.3g} V",
            )
        self._sensors.open(self._opened, real_time=self._real_time)
        cores = os.sched_getaffinity(0)
        if granted := self._set_clock():
            self._sensors.keep_threads_to(cores - {granted.core})
        update_s, io_s, noise_m = self._try_out()
        if not rig.simulated:
            self._heat = HeatMemory(config, rig.coil)
            loop.monitor.heat = self._heat.recall()
        return RigFacts(
            position_m=float(loop.feedback.measured_m),
            simulated=rig.simulated,
            output_range_v=output_range_v,
            volts_per_code=coil.dac.volts_per_code,
            counter_bits=encoder.bits,
            noise_m=noise_m if noise_m > 1.5 * encoder.noise_m else encoder.noise_m,
            link=rig.link(),
            update_s=update_s,
            io_s=io_s,
            device_paced=bool(loop.clock.wait),
            granted=granted,
            broken_laws={name: error.reason for name, error in broken_laws.items()},
            marks=encoder.marks,
        )

    def begin(self) -> None:
        """Start the segment that the block is prepared for."""
        self._switched_off, self._page_faults = None, 0
        self._sensing.enter_context(self._sensors.cycling())
        self._cycling.enter_context(self._rig.cycling(powered=bool(self._block.loop.powered)))

    def cycle(self, most_cycles: int) -> bool:
        """Return whether the segment has ended."""
        self._page_faults -= resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        leaves = run_cycles(self._address, most_cycles)
        self._page_faults += resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        return not self._switch_amplifier() if leaves == SWITCH_AMPLIFIER else leaves == ENDED

    def end(self) -> Ending:
        """Disable the coil, and say what the devices have to report."""
        ending, earlier = self._stop_cycling(), self._switched_off
        if earlier:  # The devices' report is of the time with the coil on.
            ending = replace(earlier, error=earlier.error or ending.error)
        if self._heat and self._block.loop.powered:
            self._heat.keep(float(self._block.loop.monitor.heat))
        self._sensing.close()
        return replace(
            ending,
            devices=ending.devices | self._sensors.report(),
            page_faults=self._page_faults if self._real_time else None,
        )

    def rescue(self) -> None:
        """Disable the coil from another thread, since the loop's own is stuck."""
        self._rig.coil.disable()

    def reset(self) -> None:
        self._rig.reset()
        self._sensors.reset()

    def close(self) -> None:
        with self._opened, self._sensing:
            self._cycling.close()

    def _switch_amplifier(self) -> bool:
        """Take the drivers through their life cycle, between two cycles. False if that fails."""
        loop, ending = self._block.loop, self._stop_cycling()
        self._switched_off = self._switched_off or ending
        if ending.unsafe:
            return False
        try:
            self._cycling.enter_context(self._rig.cycling(powered=bool(loop.driving)))
        except DeviceError as error:
            self._switched_off = replace(self._switched_off, error=error)
            return False
        if loop.driving:
            self._switched_off = None
        loop.coasts, loop.leaves, loop.clock.anchored = not loop.driving, 0, 0
        return True

    def _stop_cycling(self) -> Ending:
        error = None
        try:
            with self._cycling:
                error = self._explain_trip()
        except DeviceError as disabling:
            return Ending(self._rig.report(), error, unsafe=disabling)
        return Ending(self._rig.report(), error)

    def _set_clock(self) -> Granted | None:
        settings, clock = self._config.loop, self._block.loop.clock
        clock.period_ns, clock.real_time = settings.period_ns, self._real_time
        self._block.loop.pause_when_idle = not self._real_time
        if pacer := self._rig.pacer():
            clock.wait, clock.wait_context = pacer.wait, pacer.context
        if not self._real_time:
            return None
        busy_share = 1.0
        if settings.wait == "sleep" and not pacer and settings.period_ns > _SPIN_BEFORE_DEADLINE_NS:
            clock.spin_ns = _SPIN_BEFORE_DEADLINE_NS
            busy_share = _SPIN_BEFORE_DEADLINE_NS / settings.period_ns
        granted = enter_real_time(self._opened, settings.core, busy_share)
        clock.slot_ns = time.monotonic_ns()
        return granted

    def _try_out(self) -> tuple[float, float, float]:
        """Run the real loop with the coil off. Return the update time, I/O time and noise."""
        block, loop = self._block, self._block.loop
        period_s = self._config.loop.period_ns * 1e-9
        drivers = self._rig.encoder, self._rig.coil
        instant = all(driver.always_simulated for driver in drivers)
        wanted = _INSTANT_TRIAL_CYCLES if instant else max(round(_TRIAL_S / period_s), 10)
        block.rewind(powered=False)
        loop.limits.stale_ns = _SILENCE_NS
        loop.pause_when_idle = False
        give_up_s = time.monotonic() + 10 * _TRIAL_S
        self.begin()
        while loop.cycles < wanted and not self.cycle(min(wanted, 256)):
            loop.rows_taken = loop.rows_given
            if self._real_time and loop.cycles >= 10 and time.monotonic() > give_up_s:
                break
        while self._sensors.awaited and loop.time_s < FIRST_SAMPLES_S and not self.cycle(256):
            loop.rows_taken = loop.rows_given
        ending = self.end()
        loop.pause_when_idle = not self._real_time
        if failure := ending.error or ending.unsafe:
            raise failure
        if loop.trip.code or loop.feedback.samples < 2:
            raise DeviceError(
                f"the {self._config.encoder.driver} encoder gives no usable samples",
                "check its power, its cable and the `encoder:` block",
            )
        rows, cycles_per_sample = block.latest(wanted), float(loop.cycles / loop.feedback.samples)
        io_s = float(np.median(rows["io_ns"])) * 1e-9 if self._real_time else 0.0
        samples_m = rows["position_m"][:: math.ceil(cycles_per_sample - 0.01)]
        noise_m = noise_of_m(
            samples_m,
            self._config.encoder.resolution,
            is_regular=not loop.missed and cycles_per_sample == 1,
        )
        return period_s * cycles_per_sample, io_s, noise_m

    def _explain_trip(self) -> DeviceError | None:
        rig, trip = self._rig, self._block.loop.trip
        pacing = rig.encoder if trip.code == CLOCK_ERROR and rig.encoder.pacer() else rig.coil
        culprits = {ENCODER_ERROR: rig.encoder, COIL_ERROR: rig.coil, CLOCK_ERROR: pacing}
        culprit = culprits.get(int(trip.code))
        return culprit.explain(int(trip.value)) if culprit else None
