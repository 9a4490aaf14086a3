"""The link budget: every check that a run makes before enabling, and what it measured."""

from dataclasses import asdict
from typing import Any

from controller.config.model import Config
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.experiments.doctor.position import Eye, Look
from controller.runtime import program
from controller.runtime.facts import RigFacts
from controller.runtime.recording import raise_if_failed, recording
from controller.runtime.session import Progress, Session
from hal.errors import SettleError
from hal.system.finding import Finding
from hal.units import format_quantity

_TRIAL_S = 0.25
_ROOMY_IO_SHARE = 0.5


def check_link(config: Config, progress: Progress | None) -> tuple[list[Finding], dict[str, Any]]:
    """The findings, and the figures behind them. Those measured before a refusal are kept."""
    session = Session(config, "realtime", progress)
    link: dict[str, Any] = {}
    look = None
    try:
        with session:
            link |= _margins(session)
            link["io_s"], look = _try_out(session)
            link |= asdict(look)
            session.check_enabling()
        verdict = Finding("rig", "ok", "a run would be allowed; the coil was not enabled")
    except SettleError as error:
        verdict = Finding("rig", "fail", error.reason, error.remedy)
    rig: RigFacts | None = getattr(session, "rig", None)
    if rig is None:
        return [verdict], {}

    period_s = config.loop.period_ns * 1e-9
    link = {
        "position_m": rig.position_m,
        "io_s": rig.io_s,
        "update_rate_hz": 1 / rig.update_s,
        "delay_s": rig.link_delay_s(period_s),
        **link,
    }
    findings = [
        Finding("position", "ok", str(look or format_quantity(rig.position_m, "m", 8))),
        io_time(link["io_s"], period_s),
        _update_rate(rig.update_s, period_s),
        _delay(link["delay_s"], rig.link.advice),
    ]
    if "phase_margin_deg" in link:
        findings.append(_margins_finding(link))
        if session.notes:
            fix = "none of this prevents a run; change the config if it is not what you meant"
            findings.append(Finding("notes", "warn", "; ".join(session.notes), fix))
    return [*findings, verdict], link


def _margins(session: Session) -> dict[str, Any]:
    design = session.design.to_dict()
    kept = ("phase_margin_deg", "delay_margin_s", "gain_margin_up", "gain_margin_down")
    return {"design_delay_s": design["delay_s"], **{key: design[key] for key in kept}}


def _try_out(session: Session) -> tuple[float, Look]:
    """Cycle with the law running. Return the median time from the read to the end of the write."""
    duration_s, eye = max(_TRIAL_S, 10e-9 * session.config.loop.period_ns), Eye(session)
    with recording(
        session, "doctor", save=False, sinks=[eye], powered=False, keep_samples=False
    ) as run:
        session.perform(
            [program.wait(duration_s), program.verify(switch_off=True)],
            "trying the devices",
            duration_s,
        )
    raise_if_failed(run)
    return float(run.info["timing"]["io_ns"]["p50"] * 1e-9), eye.look()


def _time(time_s: float) -> str:
    return format_quantity(time_s, "s", 3)


def io_time(io_s: float, period_s: float) -> Finding:
    found = f"{_time(io_s)} from read to write, in a period of {_time(period_s)}"
    if io_s <= _ROOMY_IO_SHARE * period_s:
        return Finding("io_time", "ok", found)
    rate = format_quantity(_ROOMY_IO_SHARE / io_s, "Hz", 2)
    return Finding("io_time", "warn", found, f"lower loop.rate to about {rate}")


def _update_rate(update_s: float, period_s: float) -> Finding:
    found = f"new samples at {format_quantity(1 / update_s, 'Hz', 3)}"
    if update_s < 1.5 * period_s:
        return Finding("update_rate", "ok", found)
    return Finding(
        "update_rate",
        "warn",
        f"{found}, one for each {update_s / period_s:.3g} cycles",
        "the wait is counted in the delay; to shorten it, use a faster link or device",
    )


def _delay(delay_s: float, advice: str) -> Finding:
    return Finding("delay", "warn" if advice else "ok", f"{_time(delay_s)} in the link", advice)


def _margins_finding(link: dict[str, Any]) -> Finding:
    found = (
        f"phase margin {link['phase_margin_deg']:.0f}° and delay margin "
        f"{_time(link['delay_margin_s'])}, with {_time(link['design_delay_s'])} of delay"
    )
    if link["phase_margin_deg"] >= SOUND_PHASE_MARGIN_DEG:
        return Finding("margins", "ok", found)
    return Finding("margins", "warn", found, "ask for a longer settling time, or less overshoot")
