"""One opening of the devices, and the segments of cycles that are run on them."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self, TypeAlias
from weakref import WeakMethod

from controller.config.model import Config
from controller.design.designer import Design, design_of
from controller.kernel.planning import MOST_HEAT
from controller.kernel.rows import Rows, Sink
from controller.metrics.timing import TimingMeter
from controller.runtime import preflight, program
from controller.runtime.block import CHUNK_CYCLES
from controller.runtime.diagnosis import Witness, diagnose
from controller.runtime.driver_checks import driver_notes
from controller.runtime.envelopes import TRAVEL_MARGIN_M
from controller.runtime.gains import cancel_record, gains_record
from controller.runtime.limits import limits_record
from controller.runtime.outcome import Outcome, conclude
from controller.runtime.process import LoopProcess
from controller.runtime.program import Instruction, Queue
from controller.runtime.recorder import Recorder
from controller.runtime.sensors import check_guards
from controller.runtime.trips import Trip, latched_trip, sensor_trip
from controller.runtime.view import LoopView
from controller.support.errors import InputError, RefusedError
from controller.support.signals import SignalGuard
from controller.systems.linear import Floats
from hal.system.cores import keeping_off
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runtime.inline import InlineLoop

_FLUSH_POLL_S = 0.005

Clock: TypeAlias = Literal["realtime", "virtual"]
# Told what is going on, and how far along it is from 0 to 1 where that is known.
Progress: TypeAlias = Callable[[str, float | None], None]
# True, or a function that shows the text to a person and returns their answer.
Confirm: TypeAlias = bool | Callable[[str], bool]


class SegmentEndedError(Exception):
    """A trip, a signal or a stop came before the instructions were done."""


class HaltedError(Exception):
    """A halt has cancelled the instructions. The loop holds on."""


def _weakly(method: Callable[[], None]) -> Callable[[], None]:
    """A cycle of references would keep each session's megabytes until the collector next runs."""
    reference = WeakMethod(method)
    return lambda: alive() if (alive := reference()) else None


class Session:
    """Entering opens and checks the rig, with the coil disabled. Leaving always stops it safely.

    In between: `begin`, any number of `perform` or `send`, then `finish`; and again, at will.
    """

    def __init__(
        self,
        config: Config,
        clock: Clock = "realtime",
        progress: Progress | None = None,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """`meanwhile` is work to get done while the loop's process starts up."""
        if clock not in ("realtime", "virtual"):
            raise InputError(f"clock = {clock!r} is not known", "use realtime or virtual")
        self.config, self.clock = config, clock
        self.progress: Progress = progress or (lambda _stage, _share: None)
        self.signals = SignalGuard(_weakly(self.ask_to_stop))
        self.active = self._keeps_rows = False
        self._pid = os.getpid()
        self.measured_until_s = math.inf  # Later rows are the test pulses that verify a run.
        self._aborted: Trip | None = None
        self._stack = ExitStack()
        self._confirmed = False
        self._meanwhile = meanwhile

    def __enter__(self) -> Self:
        ideal = design_of(self.config)
        with ExitStack() as stack:
            stack.enter_context(self.signals.installed())
            self.progress("compiling the loop and opening the devices", None)
            with self.signals.deferred():
                self._loop = self._start_loop()
                self.block = self._loop.block
                self.now = LoopView(self.block)
                stack.callback(self._close)
            if self._meanwhile and self.clock == "realtime":
                self._meanwhile()
            self.rig = self._loop.open()
            if self.rig.granted:
                stack.enter_context(keeping_off(self.rig.granted.core))
            preflight.check_load(self.config, self.rig)
            preflight.check_granted(self.config, self.rig)
            preflight.check_io_time(self.config, self.rig)
            self._adopt(self.config, preflight.design_for_link(self.config, self.rig, ideal))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_exception: object) -> None:
        if os.getpid() == self._pid:  # A forked child must leave its parent's rig alone.
            self._stack.close()

    @property
    def notes(self) -> list[str]:
        """What should be known about the present design on this rig."""
        return [
            *self.design.notes,
            *preflight.rig_notes(self.config, self.rig, self.design),
            *driver_notes(self.config, self.rig),
        ]

    @property
    def kept_rows(self) -> Rows:
        return self.block.ring[: int(self.block.loop.rows_given)]

    @property
    def trip_s(self) -> float | None:
        """When this segment tripped, if it has."""
        return self._aborted.time_s if self._aborted else self.now.trip_s

    def timing_summary(self) -> dict[str, Any]:
        now, period_ns = self.now, self.config.loop.period_ns
        return self.timing.summary(period_ns, now.cycles, now.missed, now.fresh_share)

    def check_enabling(self) -> None:
        if self.now.heat > MOST_HEAT:
            raise RefusedError("the coil is still too hot", "let it cool")
        check_guards(self.config, self.block.loop)
        if not self.config.homing.is_set:
            remedy = "centre the slider by hand, or set `homing`"
            preflight.check_inside_travel(
                "the slider's position", self.now.position_m, self.config, TRAVEL_MARGIN_M, remedy
            )

    def confirm(self, plan: str, confirm: Confirm) -> None:
        """A real rig is enabled only after someone has agreed to `plan`."""
        if not self.rig.simulated:
            summary = self.describe(plan)
            if not (confirm(summary) if callable(confirm) else confirm is True):
                raise RefusedError(
                    "this is a real rig, and enabling it was not confirmed",
                    "answer yes at the prompt; in a script pass --yes, or confirm=True from Python",
                )
        self._confirmed = True

    def describe(self, plan: str) -> str:
        config, margins = self.config, self.design.margins
        low, high = (format_quantity(end_m, "m") for end_m in config.limits.travel)
        return (
            f"About to enable the {config.coil.driver} coil, with the {config.encoder.driver} "
            f"encoder reading {format_quantity(self.now.position_m, 'm', 6)}, and {plan}.\n"
            f"  {self.design.law} at {format_quantity(config.loop.rate, 'Hz')}: phase margin "
            f"{margins.phase_margin_deg:.0f}° with "
            f"{format_quantity(self.design.model.delay_s, 's', 3)} of delay\n"
            f"  output {config.limits.output[0]:g} to {config.limits.output[1]:g} V, "
            f"travel {low} to {high}"
        ) + "".join(f"\n  Note: {note}" for note in self.notes)

    def retuning(self, config: Config, *, at_model: bool = False) -> Instruction:
        """Check `config` for this rig, adopt it, and return the instruction that swaps it in."""
        for block in ("loop", "encoder", "coil", "sensors", "limits"):
            if getattr(config, block) != getattr(self.config, block):
                raise InputError(f"`{block}` cannot change while the rig is open", "start anew")
        self._adopt(config, preflight.design_for_link(config, self.rig))
        return program.retune(self.gains, self.limits, at_model=at_model)

    def begin(
        self,
        sinks: Sequence[Sink] = (),
        *,
        powered: bool = True,
        keep_time: bool = False,
        keep_rows: int = 0,
    ) -> None:
        """Start cycling, holding the slider where it is. With `keep_time`, time_s runs on.

        On the virtual clock, `keep_rows` says about how many rows to expect, all of which then stay
        where the loop writes them: see `kept_rows`.
        """
        if self.active or (powered and not self._confirmed):
            raise RuntimeError("begin needs a confirmed session that is not cycling")
        if powered:
            self.check_enabling()
        loop = self.block.loop
        with self.signals.deferred():
            self.block.rewind(powered=powered, keep_time=keep_time)
            self._keeps_rows = keep_rows > 0
            if self._keeps_rows:
                self.block.keep_rows(keep_rows)
            loop.gains, loop.limits = self.gains, self.limits
            self.timing = TimingMeter(
                all_zero=self.clock == "virtual" and not self.rig.device_paced
            )
            self._queue = Queue(self.block)
            on_failure = _weakly(self._on_recording_failure)
            self._witness, self._aborted = Witness(self.block), None
            self._recorder = Recorder(self.block, [self._witness, self.timing, *sinks], on_failure)
            self.active = True  # First, so that no signal falls between this and the look below.
            if self.signals.received:
                loop.stop, loop.powered = 1, False
            self._loop.begin()
            if self.clock == "realtime":
                self._recorder.start_thread()

    @property
    def ended(self) -> bool:
        """Whether the segment is over, and only `finish` is left to do."""
        return self._loop.ended

    def send(self, instructions: Iterable[Instruction] = ()) -> int:
        """Queue without waiting, and mark the finished ones. Return how many are unfinished."""
        return self._queue.exchange(instructions)

    def perform(
        self,
        instructions: Iterable[Instruction],
        stage: str = "",
        expected_s: float = 0.0,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Wait until they are done, or raise SegmentEndedError. `stage` is shown as progress."""
        unfinished = self.send(instructions)
        loop = self.block.loop
        start_s, halts = float(loop.time_s) if loop.cycles else 0.0, int(loop.halts)
        while unfinished:
            if loop.halts != halts:
                raise HaltedError
            if self.ended:
                raise SegmentEndedError
            self.advance()
            meanwhile()
            unfinished = self.send()
            if stage:
                share = (float(loop.time_s) - start_s) / expected_s if expected_s else None
                self.progress(stage, share and min(max(share, 0.0), 1.0))

    def order(self, move: Instruction) -> None:
        """Have the loop take this move at once, in place of any other. Safe in any thread."""
        self._queue.order(move)

    def advance(self) -> None:
        """Let a little time pass."""
        if self._keeps_rows:
            self.block.keep_rows(CHUNK_CYCLES)
        self._loop.advance()
        if self.clock == "virtual":
            self._recorder.drain()

    def flush(self) -> None:
        """Return once the sinks have the row of the present cycle, which may not be given yet."""
        loop = self.block.loop
        last_cycle = int(loop.cycles)
        while self.clock == "realtime" and not (self.ended or loop.coasts):
            if loop.rows_taken + loop.rows_lost > last_cycle:
                break
            time.sleep(_FLUSH_POLL_S)

    @contextmanager
    def attached(self, sinks: Sequence[Sink]) -> Iterator[None]:
        """Give these sinks the rows of a part of the segment."""
        self.flush()
        (recorder := self._recorder).attach(sinks)
        try:
            yield
        finally:
            self.flush()
            recorder.detach(sinks)

    def load_table(self, values_v: Floats) -> None:
        """For `program.inject`. No unfinished instruction may be using the table."""
        self.block.table[: len(values_v)] = values_v

    def ask_to_stop(self) -> None:
        """Make the loop brake and switch off. Safe in a signal handler and from any thread."""
        if self._is_ours:
            self.block.loop.stop = 1

    def ask_to_park(self) -> None:
        """The same, but a halt can take it back."""
        if self._is_ours:
            self.block.loop.park = 1

    def halt(self) -> None:
        """Cancel the instructions, and a parking that was only asked for. Safe in any thread."""
        if self._is_ours and not self.now.is_ending_for_good:
            self._queue.halt()

    def abort(self, trip: Trip) -> NoReturn:
        """End the segment with a trip that the host process has found."""
        self._aborted = None if self.now.is_ending else trip
        self.ask_to_stop()
        raise SegmentEndedError

    def finish(self) -> Outcome:
        """Brake if the loop still runs, wait until the coil is off, and empty the ring."""
        loop = self.block.loop
        with self.signals.deferred():
            self.ask_to_stop()
            while not self.ended:
                self.advance()
            ending = self._loop.end()
            self.active = False
            self._recorder.finish()
            self.send()
            timing = self.timing_summary()
            trip = self._aborted or sensor_trip(loop, self.config, ending.devices)
            trip = trip or latched_trip(
                loop.trip, ending.error, self.now.shift_m, homes=self.config.homing.is_set
            )
            trip = trip and diagnose(trip, self._witness.rows, self.design)
            return conclude(self.block, ending, self._recorder, timing, self.signals.received, trip)

    def reset(self) -> None:
        """Acknowledge a trip to the devices, between segments."""
        self._loop.reset()

    @property
    def _is_ours(self) -> bool:
        """Cycling, and not seen from a forked child."""
        return self.active and os.getpid() == self._pid

    def _adopt(self, config: Config, design: Design) -> None:
        limits, gains = limits_record(config, design, self.rig), gains_record(design)
        gains.cancel = cancel_record(config, design, limits)
        self.config, self.design, self.limits, self.gains = config, design, limits, gains

    def _start_loop(self) -> "LoopProcess | InlineLoop":
        if self.clock == "realtime":
            return LoopProcess(self.config)
        from controller.runtime.inline import InlineLoop  # Only this needs numba in this process.

        return InlineLoop(self.config)

    def _on_recording_failure(self) -> None:
        if self.config.safety.on_lost_rows == "stop":
            self.ask_to_stop()

    def _close(self) -> None:
        with self.signals.deferred():
            try:
                if self.active:
                    self.finish()
            finally:
                self._loop.close()
