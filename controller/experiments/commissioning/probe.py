"""The measurement itself, in one segment: hold softly, test the polarity, scout, and shake."""

import numpy as np

from controller.axis.axis import Axis
from controller.config.model import Config
from controller.experiments.commissioning.bounds import Bounds
from controller.experiments.commissioning.holding import Hold
from controller.experiments.commissioning.margins import Controller, own_loop
from controller.experiments.commissioning.quality import (
    Circumstances,
    Estimate,
    Flaw,
    judge,
    why_it_strayed,
    why_not_to_try,
)
from controller.experiments.commissioning.result import Identification
from controller.experiments.commissioning.shaker import BURST_REPEATS, Shaker, Stray
from controller.identification.estimate import Fit, measure, measure_roughly
from controller.identification.excitation import Lines
from controller.identification.plant import PlantModel
from controller.identification.record import Signals
from controller.identification.response import at_lines
from controller.runs.run import Run
from controller.runtime.block import TABLE_LENGTH
from controller.systems.linear import Complexes
from hal.units import format_quantity

_GENTLE_M_S2 = 0.15
# Shares of the excursion. The scout meets a rig of which nothing is known.
_SCOUT_PLANNED, _SCOUT_MOST = 0.1, 0.3
_PLANNED, _MOST = 0.6, 0.85
_MORE_BURSTS = 3
_LOW_LINES = 5
_MOST_STRAYS = 4
_PEAKS_OVER_REACH, _LEAST_HIGHEST_HZ = 5, 300.0  # A mode may stand 25 times above the mass line.
_SLIGHT_SHARE = 0.05  # of the signal's peak


class _PoorError(Exception):
    def __init__(self, flaw: Flaw) -> None:
        self.flaw = flaw


class Probe:
    """Make one in an open session; `measure` once it records, with `tape` among the sinks."""

    def __init__(self, axis: Axis, config: Config, bounds: Bounds, start_m: float) -> None:
        session = self._session = axis.session
        self._axis, self._config, self.start_m = axis, config, start_m
        axis.check_target(start_m)
        self.link_delay_s = session.rig.link_delay_s(config.loop.period_ns * 1e-9)
        self.bounds = bounds.at(start_m, config, session.rig.noise_m)
        hold = Hold.for_config(config, self.link_delay_s)
        self._shaker = Shaker(axis, config, hold, self.bounds)
        self.tape = self._shaker.tape
        self._own = own_loop(config, self.link_delay_s)
        self._lines = Lines.design(hold.period_s, hold.pole_rad_s, TABLE_LENGTH)
        self._strays, self._bursts, self._restraint = 0, 0, 1.0
        self._first_v, self._first_rest_m = bounds.amplitude_v, start_m
        self.has_answered = False  # the rig, to any push
        self._rough: PlantModel | None = None
        self._seen: tuple[Hold, Complexes] | None = None  # how the last burst moved the slider

    @property
    def planned_s(self) -> float:
        """Unless more bursts are needed."""
        return (3 * BURST_REPEATS + 2) * self._lines.repeat_s

    @property
    def _guess(self) -> PlantModel:
        hold = self._shaker.hold
        return PlantModel(hold.period_s, hold.plant_gain, hold.delay_s)

    def plan(self) -> str:
        return (
            "hold the slider with soft gains, test the polarity, and shake it with "
            f"up to {format_quantity(self.bounds.most_v, 'V', 3)} within "
            f"±{format_quantity(self.bounds.most_m, 'm', 3)} for "
            f"{self.planned_s:.2g} to {5 * self.planned_s:.2g} s"
        )

    def measure(self, run: Run, *, margins_matter: bool) -> Identification:
        """Leaves the slider held. Raises SegmentEndedError."""
        count_m, noise_m = self._config.encoder.resolution, self._session.rig.noise_m
        if flaw := why_not_to_try(count_m, noise_m, self.bounds.excursion_m):
            return self.result(run, Estimate(flaw=flaw))
        self._shaker.take_hold(self.bounds.excursion_m, self.bounds.amplitude_v)
        self._lines = self._lines_to_suit()
        self.has_answered = True
        try:
            self._scout()
            found = self._survey(self._own if margins_matter else None)
        except _PoorError as error:
            found = Estimate(flaw=error.flaw)
        if found.fit:  # The last braking should suit the modes too.
            self._shaker.change_hold(Hold.for_model(found.fit.model))
        return self.result(run, found)

    def result(self, run: Run, found: Estimate) -> Identification:
        shaker = self._shaker
        return Identification(run, self._config, self._own, found, shaker.peak_v, shaker.moved_m)

    def _survey(self, own: Controller | None) -> Estimate:
        """A weak burst and a strong one. Harder if the rig rubs, and longer if that may help."""

        def judged(bursts: list[Signals]) -> Estimate:
            self._session.progress("fitting", None)
            config = self._config
            measured = measure(bursts, self._lines, config.encoder.resolution, self._guess)
            rests_m = self._first_rest_m, self._shaker.rest_m
            how = Circumstances(config, bursts, rests_m, self._freedom())
            return judge(measured, how, own)

        bursts = [self._burst(0.5), self._burst(1.0)]
        found = judged(bursts)
        lines = self._lines
        while self._shake_harder(found):
            harder = [self._burst(0.5), self._burst(1.0)]
            if (newer := judged(harder)).flaw and not (found.flaw and newer.flaw.harder_may_help):
                self._lines, self._seen = lines, None
                break  # It has met something else, such as a stop or the amplifier's limit.
            bursts, found, lines = harder, newer, self._lines
        if found.flaw and found.flaw.more_may_help:
            found = judged(bursts + [self._burst(1.0) for _ in range(_MORE_BURSTS)])
        return found

    def _shake_harder(self, found: Estimate) -> bool:
        """Widen the bounds, if that may help. Friction shows more plainly under more force."""
        was, was_v, lines = self.bounds, self._most_v(), len(self._lines.harmonics)
        if found.flaw and found.flaw.harder_may_help:
            # Force first: that keeps the slider near its place.
            self.bounds = was.harder(
                wider=was.amplitude_v > self._first_v or was.amplitude_v == was.most_v
            )
            if found.response and was.amplitude_v == was.most_v:
                self._spare_lines(found.response.reach_hz)
        elif found.fit and _rubbing_v(found.fit) > _SLIGHT_SHARE * was_v:
            self.bounds = was.harder(wider=False)
        is_wider = self.bounds.excursion_m > 1.2 * was.excursion_m
        is_harder = self.bounds.amplitude_v > 1.2 * was.amplitude_v
        is_harder &= bool(found.flaw) or self._most_v() > 1.2 * was_v
        return is_harder or is_wider or len(self._lines.harmonics) < lines

    def _spare_lines(self, reach_hz: float) -> None:
        """Lines that the encoder cannot see even at a resonance leave less voltage for the rest."""
        lines = self._lines.up_to(max(_PEAKS_OVER_REACH * reach_hz, _LEAST_HIGHEST_HZ))
        if len(lines.harmonics) > 0.7 * len(self._lines.harmonics):
            return
        if self._seen:
            self._seen = self._seen[0], self._seen[1][: len(lines.harmonics)]
        self._lines = lines

    def _scout(self) -> None:
        """One gentle burst, from which the hold and the signal are made to suit the rig."""
        self._rest()
        self._first_rest_m = self._shaker.rest_m
        scout = self._burst(None)
        self._session.progress("fitting", None)
        count_m = self._config.encoder.resolution
        self._rough = measure_roughly(scout, self._lines, count_m, self._guess)
        if self._rough:
            self._shaker.change_hold(Hold.for_model(self._rough))
            self._restraint = 1.0
        lines = self._lines_to_suit()
        if lines.slots != self._lines.slots:
            self._lines, self._seen = lines, None
        self._rest()

    def _rest(self) -> None:
        while stray := self._shaker.come_to_rest(self.bounds.excursion_m, self.bounds.amplitude_v):
            self._calm(stray)

    def _calm(self, stray: Stray) -> None:
        hold = self._shaker.hold
        # A slow swing is more often the signal's doing than the hold's.
        if stray.growing or (hold.is_ringing(stray.frequency_hz) and not stray.stalled):
            self._shaker.change_hold(hold.calmed(stray.frequency_hz))
        self._strays += 1
        if self._strays > _MOST_STRAYS and self.bounds.excursion_m < self.bounds.most_m:
            self.bounds, self._strays, self._restraint = self.bounds.harder(wider=True), 2, 1.0
        if self._strays > _MOST_STRAYS:
            raise _PoorError(why_it_strayed(stray, self.bounds.excursion_m, hold))

    def _burst(self, strength: float | None) -> Signals:
        """At this share of all that the bounds allow, or the scout's."""
        shaker, lines = self._shaker, self._lines
        while True:
            shaker.widen(self.bounds.excursion_m)
            restless_m = min(shaker.restless_m, self.bounds.excursion_m / 2)
            excursion_m = self.bounds.excursion_m - restless_m
            if strength is None:
                most_v = min(_GENTLE_M_S2 / shaker.hold.plant_gain, 0.3 * self._most_v())
                planned_m, most_m = _SCOUT_PLANNED * excursion_m, _SCOUT_MOST * excursion_m
            else:
                most_v = strength * self._most_v()
                planned_m, most_m = strength * _PLANNED * excursion_m, _MOST * excursion_m
            self._bursts += 1
            table_v = lines.table_v(self._yields(), most_v, planned_m, self._bursts)
            stage = f"measuring the frequency response, burst {self._bursts}"
            burst = shaker.burst(lines, self._restraint * table_v, restless_m + most_m, stage)
            if isinstance(burst, Signals):
                position_m = burst.position_in_every_slot_m(
                    shaker.hold.plant_gain, shaker.hold.delay_s
                )
                moved, pushed = at_lines(np.array([position_m, burst.injected_v]), lines)
                self._seen = shaker.hold, moved.mean(axis=0) / pushed.mean(axis=0)
                return burst
            self._restraint *= 1.0 if burst.stalled else 0.6
            self._calm(burst)
            self._rest()

    def _yields(self) -> Complexes:
        """At each line, the most that is expected or was seen. Friction makes both too little."""
        hold, s = self._shaker.hold, self._lines.s
        guesses = [hold.yields_m_per_v(s), hold.yields_m_per_v(s, self._rough)]
        if self._seen and self._seen[0] == hold:
            guesses.append(self._seen[1])
        return np.asarray(np.choose(np.argmax(np.abs(guesses), axis=0), guesses), np.complex128)

    def _freedom(self) -> float:
        hold, seen = self._seen or (self._shaker.hold, np.zeros_like(self._lines.s))
        return float(np.median(np.abs(seen / hold.yields_m_per_v(self._lines.s))[:_LOW_LINES]))

    def _most_v(self) -> float:
        shaker, (low_v, high_v) = self._shaker, self._session.rig.output_range_v
        # Through a stall the signal stands still, and so becomes a steady push.
        stall_s, hold = shaker.stall_s, shaker.hold
        thrown_m_per_v = hold.plant_gain * stall_s * (stall_s / 2 + 0.3 / hold.pole_rad_s)
        return min(
            self.bounds.amplitude_v,
            0.5 * min(high_v - shaker.holding_v, shaker.holding_v - low_v),
            _PLANNED * self.bounds.excursion_m / thrown_m_per_v,
        )

    def _lines_to_suit(self) -> Lines:
        hold = self._shaker.hold
        return Lines.design(hold.period_s, hold.pole_rad_s, TABLE_LENGTH)


def _rubbing_v(fit: Fit) -> float:
    return fit.sizes.get("friction", 0.0) + fit.sizes.get("dead band", 0.0)
