"""A card's output, measured by its own analog input with the amplifier disconnected."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from controller.config.model import Config
from controller.experiments.doctor.checkup import Checkup
from controller.experiments.doctor.link import io_time
from controller.experiments.doctor.pulses import Answer, Pulses
from controller.metrics.timing import Histogram
from controller.runtime.facts import setup_of
from controller.runtime.recording import versions
from controller.support.errors import InputError, Interrupted, RefusedError
from controller.support.signals import SignalGuard
from hal.daq.comedi.analog import ComediAnalogOptions
from hal.daq.comedi.drivers import ComediCoilOptions
from hal.daq.inputs import AnalogOptions
from hal.daq.nidaqmx.settings import DaqmxAnalogOptions, DaqmxCoilOptions
from hal.daq.nidaqmx.tasks import device_of
from hal.daq.playback import Player
from hal.errors import SettleError
from hal.rig import Rig
from hal.system.checks import check_system
from hal.system.finding import Finding
from hal.system.realtime import enter_real_time
from hal.units import format_quantity

_WIDEST_INPUT_V = 10.0
_RANGE_SHARE, _PROBE_SHARE = 0.9, 0.1
_LEAST_PROBE_V = 0.05
_DURATION_S = 1.0
_LEAST_SCALE = 0.1  # Below this, the input is taken not to be wired.
_GOOD_SCALE, _BAD_SCALE = 0.01, 0.1
_GOOD_OFFSET_V, _BAD_OFFSET_V = 0.005, 0.1
_GOOD_NONLINEARITY_V = 0.005
_GOOD_PERIOD = 0.01
_CALIBRATE = "check coil.range against the card's jumpers and the grounds, and calibrate the card"


def loopback(config: Config, input_name: str | None, confirm: Callable[[str], bool]) -> Checkup:
    """The checkup's `link` has the figures. What the card does wrong is a finding."""
    sensor, name = _input_for(config, input_name)
    peak_v = min(-config.limits.output[0], config.limits.output[1], _RANGE_SHARE * sensor.range)
    if not confirm(
        f"About to drive the coil's output with pulses of up to ±{peak_v:g} V, and to read {name}."
        "\n  THE AMPLIFIER MUST BE DISCONNECTED, and the output wired to that input."
    ):
        raise RefusedError(
            "the loopback test drives the output, and that was not confirmed",
            "disconnect the amplifier, and answer yes at the prompt or pass --yes",
        )
    findings, link = check_system(config.loop.core), {"input": name}
    rig = Rig(replace(setup_of(config, real_time=True), encoder=sensor))
    signals = SignalGuard(lambda: None)
    # In a thread of its own, which takes its priority with it. It must get to zero the output.
    with signals.installed(), signals.deferred(), ThreadPoolExecutor(1) as pool:
        try:
            findings += pool.submit(_measure, config, rig, peak_v, link).result()
        except SettleError as error:
            findings.append(Finding("loopback", "fail", error.reason, error.remedy))
    if signals.received:
        raise Interrupted(signals.received)
    return Checkup(findings, link)


def report_of(config: Config, checkup: Checkup) -> dict[str, Any]:
    """All that is needed to understand the result on another PC."""
    return {
        "kind": "loopback",
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "config": config.model_dump(mode="json", include={"loop", "coil", "limits"}),
        **checkup.to_dict(),
    }


def _input_for(config: Config, name: str | None) -> tuple[AnalogOptions, str]:
    """As a position sensor of one metre a volt."""
    coil = config.coil
    if not isinstance(coil, ComediCoilOptions | DaqmxCoilOptions):
        raise InputError(
            f"coil.driver = {coil.driver} has no analog input for a loopback",
            "name the config of a comedi or nidaqmx card; docs/firmware.md has a test for a board",
        )
    keys = {
        "driver": f"{coil.driver}_analog",
        "scale": 1,
        "range": min(coil.range, _WIDEST_INPUT_V),
    }
    try:
        if isinstance(coil, ComediCoilOptions):
            keys |= {"device": coil.device, "channel": name or 0}
            on_card = ComediAnalogOptions.model_validate(keys)
            return on_card, f"analog input {on_card.channel} of {coil.device}"
        name = name or f"{device_of(coil.output)}/ai0"
        return DaqmxAnalogOptions.model_validate({**keys, "input": name}), name
    except ValidationError:
        example = "a channel's number" if coil.driver == "comedi" else "a name such as Dev1/ai0"
        raise InputError(f"input = {name!r} is no analog input", f"give {example}") from None


def _measure(config: Config, rig: Rig, peak_v: float, link: dict[str, Any]) -> list[Finding]:
    """Fill in `link` as far as it gets."""
    period_s = config.loop.period_ns * 1e-9
    with closing(rig), ExitStack() as stack:
        rig.open()
        player = Player(rig)
        link |= {"devices": rig.report()}
        link |= {"granted": asdict(enter_real_time(stack, config.loop.core))}

        def answer_to(peak_v: float, duration_s: float) -> tuple[Answer, NDArray[np.void]]:
            dac, pulses = player.dac, Pulses(period_s)
            codes = np.rint(pulses.volts(peak_v, duration_s) / dac.volts_per_code + dac.zero_code)
            cycles = player.play(np.clip(codes, dac.min_code, dac.max_code).astype(np.int64))
            written_v = (cycles["code"] - dac.zero_code) * dac.volts_per_code
            return pulses.judge(written_v, cycles["count"] * rig.setup.encoder.resolution), cycles

        probe_v = max(_PROBE_SHARE * peak_v, min(peak_v, _LEAST_PROBE_V))
        probe, _ = answer_to(probe_v, 0.0)
        if abs(probe.scale) < _LEAST_SCALE or probe.nonlinearity_v > probe_v:
            raise RefusedError(
                f"{link['input']} does not follow the output",
                "wire the output to it and their grounds together, or name another with --input",
            )
        answer, cycles = answer_to(peak_v / max(abs(probe.scale), 1.0), _DURATION_S)
        driver = rig.link()
    link |= asdict(answer) | {
        "delay_s": answer.delay_cycles * period_s,
        "assumed_delay_s": max(driver.delay_s, config.plant.delay),
        "period_ns": _durations(np.diff(cycles["woke_ns"])),
        "io_ns": _durations(cycles["io_ns"]),
    }
    newtons_per_volt = config.plant.amplifier_gain * config.plant.force_constant
    return [
        *_output_findings(answer, newtons_per_volt),
        _delay(link["delay_s"], link["assumed_delay_s"], period_s),
        _cycle_time(link["period_ns"], period_s),
        io_time(link["io_ns"]["p50"] * 1e-9, period_s),
        *(Finding("notes", "warn", note, "calibrate, and test again") for note in driver.notes),
    ]


def _durations(values_ns: NDArray[np.int64]) -> dict[str, float]:
    histogram = Histogram()
    histogram.add(values_ns)
    return histogram.summary()


def _graded(check: str, found: str, error: float, good: float, bad: float, fix: str) -> Finding:
    if abs(error) <= good:
        return Finding(check, "ok", found)
    return Finding(check, "warn" if abs(error) <= bad else "fail", found, fix)


def _output_findings(answer: Answer, newtons_per_volt: float) -> list[Finding]:
    def volts(value_v: float) -> str:
        return format_quantity(round(value_v, 6), "V", 2)

    scale = f"the input reads {answer.scale:.4f} times the output"
    force = format_quantity(round(answer.offset_v, 6) * newtons_per_volt, "N", 2)
    offset = f"0 V reads as {volts(answer.offset_v)}, which would be a load of {force}"
    line = f"within {volts(answer.nonlinearity_v)} of a line, with {volts(answer.noise_v)} of noise"
    unloaded = "look for a load on the output, or a filter that is slower than the pulses"
    return [
        _graded("scale", scale, answer.scale - 1, _GOOD_SCALE, _BAD_SCALE, _CALIBRATE),
        _graded("offset", offset, answer.offset_v, _GOOD_OFFSET_V, _BAD_OFFSET_V, _CALIBRATE),
        _graded("linearity", line, answer.nonlinearity_v, _GOOD_NONLINEARITY_V, np.inf, unloaded),
    ]


def _time(time_s: float) -> str:
    return format_quantity(round(time_s, 7), "s", 3)


def _delay(delay_s: float, assumed_s: float, period_s: float) -> Finding:
    found = (
        f"a write takes effect after {_time(delay_s)}, or up to a period more; "
        f"the design assumes {_time(assumed_s)}"
    )
    fix = f"set plant.delay to {_time(delay_s)} or more"
    return _graded("delay", found, max(delay_s - assumed_s, 0), period_s / 2, np.inf, fix)


def _cycle_time(period_ns: dict[str, float], period_s: float) -> Finding:
    mean, p99, longest = (_time(period_ns[name] * 1e-9) for name in ("mean", "p99", "max"))
    found = f"{mean} on average for {_time(period_s)} asked; p99 {p99}, at most {longest}"
    error = period_ns["mean"] * 1e-9 / period_s - 1
    fix = "lower loop.rate, or look for stalls with `settle jitter`"
    return _graded("cycle_time", found, error, _GOOD_PERIOD, np.inf, fix)
