"""Tuning on a rig that is held and identified: design, step, and correct."""

import math
from dataclasses import asdict

from controller.axis.axis import Axis
from controller.config.load import load_config
from controller.config.model import Config
from controller.design.designer import design_of
from controller.experiments.commissioning.probe import Probe
from controller.experiments.commissioning.proposal import corrected, plant_changes, propose
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.tuning import Trial, Tuning
from controller.kernel.codes import STEP_OR_RAMP
from controller.kernel.planning import plan_move
from controller.metrics.steps import find_steps, judge_step
from controller.runtime.limits import limits_record
from controller.support.errors import RefusedError
from hal.units import format_quantity

MOST_ROUNDS = 6
_WATCHED_TIMES = 3
_LEAST_CLEARANCE_BEFORE = 0.2
_SLOWEST_BEFORE = 5  # settling times
_TELLING_CHANGE = 0.03  # A smaller one would show the noise, and not the slope.


class Tuner:
    """Fills in `tuning` as it goes, so that a trip leaves what was done so far."""

    def __init__(self, axis: Axis, probe: Probe, tuning: Tuning) -> None:
        self._axis, self._session, self._probe, self._tuning = axis, axis.session, probe, tuning
        self._found = tuning.identification
        self._asked_s = self._found.config.controller.spec.settling_time
        self._ways: tuple[int, ...] = (1, -1)

    def tune(self, size_m: float, tolerance_percent: float) -> None:
        tuning, link_delay_s = self._tuning, self._probe.link_delay_s
        self._session.progress("designing for the measured rig", None)
        proposal = propose(self._found, link_delay_s)
        if proposal is None:
            return
        old = self._old_config()
        tuning.size_m = self._raw_size_m(size_m, [proposal.config, *filter(None, [old])])
        low_m, high_m = self._found.config.limits.travel
        if self._found.friction_n and low_m < self._probe.start_m - tuning.size_m < high_m:
            # Friction slows a step that turns back, and not one that goes on. Take as many of each.
            self._ways = (1, -1, -1, 1)
        if old:
            tuning.before = self._try(old, "stepping with the old gains")
        while proposal:
            trial = self._try(proposal.config, f"stepping, round {len(tuning.rounds) + 1}")
            tuning.rounds.append(trial)
            if trial.settling_time_s is None:
                tuning.flaw = Flaw(
                    "the step did not settle under the new gains",
                    "noise or a varying load fills the band: raise --size or spec.criterion",
                )
                return
            miss_percent = 100 * abs(trial.settling_time_s / self._asked_s - 1)
            better = None
            # Half of the tolerance is left for the next step to differ from these.
            if miss_percent > tolerance_percent / 2 and len(tuning.rounds) < MOST_ROUNDS:
                measured_s, slope = trial.settling_time_s, _slope(tuning.rounds)
                better = corrected(self._found, proposal, measured_s, slope, link_delay_s)
            if better is None and miss_percent <= tolerance_percent:
                tuning.accepted = proposal
                return
            proposal = better
        tuning.flaw = Flaw(
            f"after {len(tuning.rounds)} rounds the settling time is still {miss_percent:.2g} % "
            f"off, and the tolerance is {tolerance_percent:g} %",
            "raise --size if the steps scatter, or --tolerance; or ask for another settling time",
        )

    def _old_config(self) -> Config | None:
        """The config's own gains with the measured plant, if they are fit to be run."""
        found, tuning = self._found, self._tuning
        loop = found.loop_with(found.own)
        if loop.clearance < _LEAST_CLEARANCE_BEFORE:
            nearly = "nearly " if loop.margins.stable else ""
            tuning.why_no_before = f"the old gains are {nearly}unstable on this rig"
            return None
        if found.own.linear.system:  # With the measured plant, they would be another controller.
            tuning.why_no_before = "the old gains belong to the old plant"
            return None
        changes = plant_changes(found) | {"controller.gains": asdict(found.own.gains)}
        old = load_config(found.config, changes)
        try:
            predicted_s = design_of(old, self._probe.link_delay_s).predicted_settling_time_s
        except RefusedError:
            tuning.why_no_before = "the old gains are unstable on the design's model"
            return None
        if predicted_s is None or predicted_s > _SLOWEST_BEFORE * self._asked_s:
            tuning.why_no_before = "the old gains would take too long to settle"
            return None
        return old

    def _raw_size_m(self, asked_m: float, configs: list[Config]) -> float:
        """The spec is for a raw step: one that needs a ramp says nothing of the gains."""
        size_m, load_v = asked_m, self._found.holding_v
        for config in configs:
            design = design_of(config, self._probe.link_delay_s)
            limits = limits_record(config, design, self._session.rig)
            while plan_move(limits, STEP_OR_RAMP, 1.1 * size_m, load_v, self._session.now.heat)[-1]:
                size_m /= 2
        if size_m != asked_m:
            self._tuning.run.info["notes"].append(
                f"a step of {format_quantity(asked_m, 'm')} would have needed a ramp, so it was "
                f"cut to {format_quantity(size_m, 'm')}"
            )
        return size_m

    def _try(self, config: Config, stage: str) -> Trial:
        axis, size_m, tape = self._axis, self._tuning.size_m, self._probe.tape
        tape.forget()
        axis.retune(config, at_model=True)
        design, hold = axis.session.design, axis.wait_until_still(size_m)
        watch_s = _WATCHED_TIMES * max(design.response_time_s, self._asked_s)
        for way in self._ways:
            axis.step(way * size_m, raw=True)
            axis.watch(watch_s)
        axis.complete(stage, len(self._ways) * watch_s)
        rows = tape.since(hold.started_s)
        made = list(find_steps(rows))
        out = made[0]
        metrics = [judge_step(rows, step, design.spec.criterion) for step in made]
        shown = rows[out.first_row : out.end_row]
        return Trial(
            design.gains,
            design.spec.correction,
            tuple(each.settling_time_s for each in metrics),
            max(each.overshoot_percent for each in metrics),
            shown["time_s"] - out.time_s,
            (shown["position_m"] - out.from_m) / size_m,
        )


def _slope(rounds: list[Trial]) -> float:
    """Against a stiff cable, softer gains slow the step by more than their share."""
    last = rounds[-1]
    for earlier in reversed(rounds[:-1]):
        change = math.log(last.correction / earlier.correction)
        if abs(change) > _TELLING_CHANGE and last.settling_time_s and earlier.settling_time_s:
            slope = math.log(last.settling_time_s / earlier.settling_time_s) / change
            return min(max(slope, 1.0), 3.0)
    return 1.0
