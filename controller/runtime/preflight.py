"""Checks before enabling. Each one refuses with a remedy, or passes."""

import math

from controller.config.model import Config
from controller.design.designer import Design, design_of
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG, remedies
from controller.kernel.parameters import Limits
from controller.runtime.envelopes import TRAVEL_MARGIN_M
from controller.runtime.facts import RigFacts
from controller.runtime.limits import ORDINARY_LOAD_N, continuous_v, following_limit_m
from controller.support.errors import InputError, RefusedError
from controller.systems.law import law_class
from hal.units import format_quantity, rounded_down

LONGEST_RUN_S = 7 * 24 * 3600.0
BARE_NUMBER_HINT = " (a bare number is in metres)"
_MOST_IO_SHARE = 0.8
_MOST_LOAD_SHARE, _MOST_STANDING_SHARE = 0.95, 0.99
_AMPLIFIER_LAG_S = 1e-3
_COARSE_KICK_M = 200e-9


def check_duration(duration_s: float, config: Config) -> None:
    period_s = config.loop.period_ns * 1e-9
    if not 2 * period_s <= duration_s <= LONGEST_RUN_S:
        raise InputError(
            f"duration = {duration_s:g} s is out of range",
            f"use from {format_quantity(2 * period_s, 's')} to {LONGEST_RUN_S / 3600:.0f} h",
        )


def check_inside_travel(
    what: str,
    position_m: float,
    config: Config,
    slack_m: float = 0.0,
    remedy: str = "",
    shift_m: float = 0.0,
) -> None:
    """`shift_m` is a user's zero, from which the message counts."""
    low_m, high_m = config.limits.travel
    slack_m += 1e-12  # A sum that lands on the limit may round past it.
    if not low_m - slack_m <= position_m <= high_m + slack_m:
        low, high = (format_quantity(end_m + shift_m, "m") for end_m in (low_m, high_m))
        centring = "" if config.homing.is_set else ", centre the slider by hand, or set `homing`"
        raise RefusedError(
            f"{what}, {format_quantity(position_m + shift_m, 'm', 6)}, is outside limits.travel "
            f"({low} to {high})",
            remedy or f"make the move smaller{BARE_NUMBER_HINT}{centring}",
        )


def check_load(config: Config, rig: RigFacts) -> None:
    plant, (low_v, high_v) = config.plant, rig.output_range_v
    held_v = -plant.load / (plant.amplifier_gain * plant.force_constant)
    takes = f"plant.load = {format_quantity(plant.load, 'N')} takes"
    if abs(held_v) > continuous_v(config):
        raise RefusedError(
            f"{takes} {format_quantity(abs(held_v) * plant.amplifier_gain, 'A', 3)} to hold, above "
            f"limits.continuous_current = {format_quantity(config.limits.continuous_current, 'A')}",
            "fit a counterweight, or raise limits.continuous_current if the coil can take it",
        )
    if not _MOST_STANDING_SHARE * low_v <= held_v <= _MOST_STANDING_SHARE * high_v:
        raise RefusedError(
            f"{takes} {format_quantity(held_v, 'V', 3)} to hold, which leaves nothing of "
            f"limits.output = {list(config.limits.output)} V to move or brake with",
            "fit a counterweight, or raise limits.output if the coil can take it",
        )


def spring_reach_m(config: Config, limits: Limits) -> tuple[float, float]:
    """The travel, as far as the coil can hold the slider there against the stated spring."""
    low_m, high_m = config.limits.travel
    if not limits.spring_v_m:
        return low_m, high_m
    low_v = max(_MOST_LOAD_SHARE * limits.low_v, -continuous_v(config)) - limits.start_v
    high_v = min(_MOST_LOAD_SHARE * limits.high_v, continuous_v(config)) - limits.start_v
    return max(low_m, low_v / limits.spring_v_m), min(high_m, high_v / limits.spring_v_m)


def check_spring(
    what: str, position_m: float, config: Config, limits: Limits, shift_m: float = 0.0
) -> None:
    if not limits.spring_v_m:
        return
    held_v, most_v = limits.start_v + limits.spring_v_m * position_m, continuous_v(config)
    bound_v = _MOST_LOAD_SHARE * (limits.high_v if held_v > 0 else limits.low_v)
    key, beyond = "limits.output", f"{list(config.limits.output)} V, with some to steer by,"
    if most_v < abs(bound_v):
        bound_v, key = math.copysign(most_v, held_v), "limits.continuous_current"
        beyond = format_quantity(config.limits.continuous_current, "A")
    if abs(held_v) > abs(bound_v) * (1 + 1e-9):
        reach_m = (bound_v - limits.start_v) / limits.spring_v_m
        reach = format_quantity(math.copysign(rounded_down(abs(reach_m)), reach_m) + shift_m, "m")
        raise RefusedError(
            f"{what}, {format_quantity(position_m + shift_m, 'm', 6)}, takes "
            f"{format_quantity(held_v, 'V', 3)} to hold against plant.stiffness = "
            f"{config.plant.stiffness:g} N/m, which is more than {key} = {beyond} allows",
            f"go no further than {reach}, or raise {key} if the coil can take it",
        )


def check_granted(config: Config, rig: RigFacts) -> None:
    if config.loop.strict and rig.granted and rig.granted.shortfalls:
        raise RefusedError(
            f"loop.strict is set, and {'; '.join(rig.granted.shortfalls)}",
            "see `settle doctor`, or drop loop.strict",
        )


def check_io_time(config: Config, rig: RigFacts) -> None:
    period_s = config.loop.period_ns * 1e-9
    # A trial of a few cycles against the simulator says nothing of its speed.
    if rig.io_s > _MOST_IO_SHARE * period_s and config.coil.driver != "sim":
        rate_hz = rounded_down(0.5 / rig.io_s)
        raise RefusedError(
            f"a read and a write take {format_quantity(rig.io_s, 's', 3)}, so "
            f"loop.rate = {format_quantity(config.loop.rate, 'Hz')} is out of reach",
            f"use a rate of {format_quantity(rate_hz, 'Hz')} or less",
        )


def design_for_link(config: Config, rig: RigFacts, ideal: Design | None = None) -> Design:
    """The design with the measured delay in it. `ideal` is the one without, if it is at hand."""
    if reason := rig.broken_laws.get(config.controller.law):
        raise InputError(reason, "mend it, or use another law")
    ideal = ideal or design_of(config)
    delay_s = rig.link_delay_s(config.loop.period_ns * 1e-9)
    if delay_s <= config.plant.delay + 1e-12:
        return ideal
    advice = f"{rig.link.advice}; or " if rig.link.advice else ""
    try:
        design = design_of(config, delay_s)
    except RefusedError as error:
        raise RefusedError(f"over this link, {error.reason}", advice + error.remedy) from None
    margin_deg = design.margins.phase_margin_deg
    if margin_deg < min(SOUND_PHASE_MARGIN_DEG, ideal.margins.phase_margin_deg - 5):
        gains = law_class(design.law)(**design.gains)
        raise RefusedError(
            f"the link's delay of {format_quantity(delay_s, 's', 3)} leaves a phase margin of "
            f"only {margin_deg:.0f}°",
            advice + remedies(config.controller, design.model, gains),
        )
    return design


def rig_notes(config: Config, rig: RigFacts, design: Design) -> list[str]:
    """What is no reason to refuse, but should be known."""
    notes = []
    if rig.granted and rig.granted.core_shared:
        notes.append(rig.granted.shortfalls[0])
    if getattr(config.encoder, "index", None) and config.homing.method != "index":
        notes.append(
            "the card reloads its counter at the index, and counts are lost if the slider passes "
            "it unwatched: set `homing.method: index`, or drop encoder.index"
        )
    model = design.model
    spike_v = design.linear.kd * config.encoder.resolution
    spike_v /= model.velocity_filter_s + model.period_s
    if spike_v * config.plant.amplifier_gain > config.limits.continuous_current:
        notes.append(
            f"each encoder count makes the law ask for {format_quantity(spike_v, 'V', 2)}, so "
            "expect chatter and a hot coil: raise controller.velocity_filter or the settling time"
        )
    kick_m = model.plant_gain * abs(rig.volts_per_code) * model.period_s**2
    if kick_m > max(_COARSE_KICK_M, 10 * config.encoder.resolution):
        notes.append(
            f"one DAC code moves the slider by {format_quantity(kick_m, 'm', 2)} in a period, so a "
            "small or slow move is lost in rounding and may trip: raise loop.rate"
        )
    low_m, high_m = config.limits.travel
    yields_m = following_limit_m(config, design.linear.kp) / 2
    if config.plant.stiffness:
        yields_m = min(yields_m, ORDINARY_LOAD_N / config.plant.stiffness)
    if yields_m > max((high_m - low_m) / 4, TRAVEL_MARGIN_M):
        notes.append(
            f"these gains are so soft that a 0.2 N load moves the slider by about "
            f"{format_quantity(yields_m, 'm', 2)}: it may reach an end stop"
        )
    margin_s = design.margins.delay_margin_s
    if margin_s < _AMPLIFIER_LAG_S and not (rig.simulated or config.plant.delay):
        notes.append(
            f"the delay margin is only {format_quantity(margin_s, 's', 2)}, which an amplifier's "
            "lag can use up: measure plant.delay with `settle identify` first"
        )
    return notes
