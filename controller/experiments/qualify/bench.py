"""What the measurements share: the axis, the second sensor, and what is known of the noise."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from controller.axis.axis import Axis
from controller.axis.following import gentleness
from controller.experiments.qualify.findings import NO_SENSOR
from controller.experiments.qualify.plan import Plan
from controller.kernel.rows import Rows
from controller.metrics.response import Floats
from controller.metrics.uncertainty import slope_of
from controller.runtime import program
from controller.runtime.program import Instruction, Pace
from controller.runtime.recorder import Thinned

PATIENCE = 10  # pauses, for the slider to come to rest
_MOST_ROWS = 600_000  # of one measurement: the rest and its lead at 40 kHz
_MOST_MISMATCH = 0.1  # of the way; no error of a scale comes near it
_LAG_UPDATES = 3  # One is held, one under way, and one being taken.


class SensorError(Exception):
    """The second sensor is of no further use. The text says why."""


@dataclass(frozen=True)
class Gauge:
    """A column that tells where the slider is."""

    name: str
    column: str
    count_m: float
    sign: float = 1.0
    update_s: float = 0.0

    def read(self, rows: Rows) -> tuple[Rows, Floats]:
        """The rows that have a reading, and those readings, counted the encoder's way."""
        is_known = np.isfinite(rows[self.column])
        if 2 * is_known.sum() < len(rows):
            raise SensorError(f"{self.name} failed")
        rows = rows if is_known.all() else rows[is_known]
        return rows, self.sign * rows[self.column]

    def fresh(self, rows: Rows) -> tuple[Rows, Floats]:
        """The same while the slider moves, without the rows in which a slow sensor only repeats."""
        rows, position_m = self.read(rows)
        new = 1 + np.flatnonzero(np.diff(position_m))
        return rows[new], position_m[new]

    def aligned(self, rows: Rows) -> "Gauge":
        """With the sign and the rate that a scan shows."""
        rows, position_m = self.read(rows)
        ratio = slope_of(rows["position_m"], position_m)[0]
        if not abs(abs(ratio) - 1) <= _MOST_MISMATCH:
            raise SensorError(
                f"{self.name} moved {abs(ratio):.3g} times as far as the encoder; check that it "
                "measures along the axis over the whole travel, and both resolutions"
            )
        changes_s = np.append(rows["time_s"][0], self.fresh(rows)[0]["time_s"])
        update_s = float(np.median(np.diff(changes_s)))
        return replace(self, sign=self.sign * math.copysign(1.0, ratio), update_s=update_s)

    @property
    def lag_s(self) -> float:
        return _LAG_UPDATES * self.update_s


class Excerpt:
    """A sink for the rows of one measurement. The recorder only appends, so it needs no lock."""

    def __init__(self) -> None:
        self._pieces: list[Rows] = []

    def add(self, rows: Rows) -> None:
        self._pieces.append(rows.copy())

    def between(self, from_s: float = -math.inf, to_s: float = math.inf) -> Rows:
        pieces = [
            piece[slice(*np.searchsorted(piece["time_s"], [from_s, to_s]))]
            for piece in list(self._pieces)
        ]
        return np.concatenate([piece.view(np.uint8) for piece in pieces]).view(pieces[0].dtype)


class Bench:
    """`home_m` is where the slider rests and climbs. Positions are the axis's own."""

    def __init__(self, axis: Axis, plan: Plan, home_m: float, sensor: Gauge | None) -> None:
        self.axis, self.session, self.plan, self.home_m = axis, axis.session, plan, home_m
        self.encoder = Gauge("the encoder", "position_m", axis.session.config.encoder.resolution)
        self.sensor, self.no_sensor = sensor, NO_SENSOR
        # The measurements fill these in for those that follow.
        self.still_m = float(axis.session.limits.still_m)  # how far a slider at rest strays
        self.blur_m = self.least_step_m = 0.0

    @property
    def gauge(self) -> Gauge:
        """The best that there is."""
        return self.sensor or self.encoder

    def drop_sensor(self, error: SensorError) -> None:
        self.sensor, self.no_sensor = None, str(error)

    def align_sensor(self, scanned: Rows) -> None:
        try:
            self.sensor = self.sensor and self.sensor.aligned(scanned)
        except SensorError as error:
            self.drop_sensor(error)

    @contextmanager
    def called(self, stage: str) -> Iterator[None]:
        """Show any progress meanwhile under this name."""
        usual = self.session.progress
        self.session.progress = lambda _stage, share: usual(stage, share)
        try:
            yield
        finally:
            self.session.progress = usual

    def go(self, to_m: float, speed_m_s: float = math.inf) -> None:
        """Move there gently, in no less than the time of a reading."""
        axis, from_m = self.axis, self.session.now.target_m
        if way_m := abs(to_m - from_m):
            gentle_m_s2 = min(gentleness(axis, place_m)[0] for place_m in (from_m, to_m))
            axis.move(to_m, Pace(speed_m_s, min(4 * way_m / self.plan.reading_s**2, gentle_m_s2)))
        axis.wait(0.0, after_move=True)
        axis.complete()

    def come_to_rest(self, slack_m: float = 0.0) -> Instruction:
        """Until the slider strays from its target by no more than usual, or by `slack_m` more."""
        pause_s, within_m = self.plan.pause_s, self.still_m + slack_m
        return self.axis.perform(
            program.wait_until_still(within_m, pause_s / 2, PATIENCE * pause_s)
        )

    @contextmanager
    def excerpt(self, longest_s: float) -> Iterator[Excerpt]:
        """Every row meanwhile, or evenly spaced ones where they would be too many."""
        excerpt = Excerpt()
        every = math.ceil(longest_s * self.session.config.loop.rate / _MOST_ROWS)
        with self.session.attached([Thinned(excerpt, every)]):
            yield excerpt

    def watched(self, pause_s: float, duration_s: float, stage: str = "") -> Rows:
        """The rows of `duration_s`, after a pause."""
        with self.excerpt(pause_s + duration_s) as excerpt:
            self.axis.watch(pause_s, after_move=True)
            watch = self.axis.watch(duration_s)
            self.axis.complete(stage, pause_s + duration_s)
        return excerpt.between(watch.started_s, watch.started_s + duration_s)
