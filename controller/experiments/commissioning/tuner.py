"""Tuning on a rig that is held and identified: design, step, and correct."""

import math
from dataclasses import asdict

import numpy as np

from controller.axis.axis import Axis
from controller.config.load import load_config
from controller.config.model import Config
from controller.design.designer import design_of
from controller.design.response import load_response
from controller.experiments.commissioning.probe import Probe
from controller.experiments.commissioning.proposal import (
    Proposal,
    cancelling,
    corrected,
    plant_changes,
    propose,
    with_friction_scaled,
    with_observer,
)
from controller.experiments.commissioning.tones import helps, listen, tones_hz
from controller.experiments.commissioning.tuning import Trial, Tuning, blurring_m, why_it_missed
from controller.kernel.codes import STEP_OR_RAMP
from controller.kernel.planning import plan_move
from controller.metrics.rest import Rest
from controller.metrics.steps import find_steps, judge_step
from controller.runtime.limits import following_limit_m, limits_record
from controller.support.errors import RefusedError
from hal.units import format_quantity

MOST_ROUNDS = 6
_BOTH_WAYS = (1, -1, -1, 1)
_MOST_RESCALINGS, _MOST_MISSING = 2, 0.2  # Breaking away takes up to half as much again as sliding.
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
        self._rest: Rest | None = None
        self._rescalings = 0

    def tune(self, size_m: float, aim_percent: float, tolerance_percent: float) -> None:
        """The mean of the steps is brought within the aim. Each must be within the tolerance."""
        tuning, link_delay_s = self._tuning, self._probe.link_delay_s
        self._session.progress("designing for the measured rig", None)
        proposal = propose(self._found, link_delay_s)
        if not (proposal or {"law", "gains"} & self._found.config.controller.model_fields_set):
            proposal = with_observer(
                self._found, link_delay_s
            )  # The user has left the choice open.
        if proposal is None:
            return
        old = self._old_config()
        tuning.size_m = self._raw_size_m(size_m, [proposal.config, *filter(None, [old])])
        low_m, high_m = self._found.config.limits.travel
        if self._found.friction_n and low_m < self._probe.start_m - tuning.size_m < high_m:
            # Friction slows a step that turns back, and not one that goes on. Take as many of each.
            self._ways = _BOTH_WAYS
        if old:
            tuning.before = self._try(old, "stepping with the old gains")
        proposal = self._with_tones(proposal)
        unscaled: tuple[Proposal, Trial] | None = None
        while proposal:
            trial = self._try(proposal.config, f"stepping, round {len(tuning.rounds) + 1}")
            tuning.rounds.append(trial)
            is_last = len(tuning.rounds) == MOST_ROUNDS
            if unscaled and not (is_last or trial.is_steadier_than(unscaled[1])):
                proposal, unscaled, self._rescalings = unscaled[0], None, _MOST_RESCALINGS
                continue
            if trial.settling_time_s is None:
                break
            off_percent = 100 * abs(trial.settling_time_s / self._asked_s - 1)
            is_met = trial.miss_percent(self._asked_s) <= tolerance_percent
            better = unscaled = None
            if not (is_met or is_last) and (more := self._missing_friction(proposal.config, trial)):
                better, unscaled = with_friction_scaled(proposal, 1 + more), (proposal, trial)
            # Half of the aim is left for the next step to differ from these.
            elif (off_percent > aim_percent / 2 or not is_met) and not is_last:
                measured_s, slope = trial.settling_time_s, _slope(tuning.rounds)
                better = corrected(self._found, proposal, measured_s, slope, link_delay_s)
            if better is None and is_met and off_percent <= aim_percent:
                tuning.accepted = proposal
                return
            proposal = better
        tuning.flaw = why_it_missed(tuning, tolerance_percent, self._rest)

    def _missing_friction(self, config: Config, trial: Trial) -> float:
        """As a share of what is cancelled. At a crawl, friction may be more than a shaking shows.

        The rest slows a step that turns back, as a load of twice its size would.
        """
        plant, design, times_s = config.plant, self._session.design, trial.settling_times_s
        friction_v = (plant.sticking + plant.friction_n) / plant.newtons_per_volt
        if not friction_v or len(times_s) < len(_BOTH_WAYS) or self._rescalings >= _MOST_RESCALINGS:
            return 0.0
        turning_s, going_on_s = (sum(filter(None, times_s[first::2])) / 2 for first in (1, 0))
        slower_percent = 100 * (turning_s - going_on_s) / self._asked_s
        if turning_s - going_on_s < trial.spread_s / 2:
            return 0.0
        response = load_response(design.model, design.linear)
        yielding_m_v = abs(float(np.interp(self._asked_s, response.time_s, response.position)))
        behind_m = blurring_m(design.spec, self._tuning.size_m, slower_percent)
        self._rescalings += 1
        return min(behind_m / (2 * yielding_m_v * friction_v), _MOST_MISSING)

    def _with_tones(self, proposal: Proposal) -> Proposal:
        axis, tape, config = self._axis, self._probe.tape, proposal.config
        self._rest = before = listen(axis, tape, config)
        found_hz = tones_hz(before, config, config.encoder.resolution) if before else []
        better = cancelling(self._found, proposal, found_hz, self._probe.link_delay_s)
        if before and better and helps(before, after := listen(axis, tape, better.config)):
            self._rest = after
            return better
        return proposal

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
        dead_band_v = found.to_dict()["dead_band_v"] - found.config.plant.dead_band
        if (
            dead_band_v / found.own.linear.kp
            > following_limit_m(found.config, found.own.linear.kp) / 2
        ):
            tuning.why_no_before = "the old gains would lose the slider in the dead band"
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
        out, count_m = made[0], config.encoder.resolution
        metrics = [judge_step(rows, step, design.spec.criterion, count_m=count_m) for step in made]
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
