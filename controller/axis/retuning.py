"""A change to the `controller:` block: in the user's own YAML, and in the running loop."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from controller.config.load import Source, load_config
from controller.design.designer import Design
from controller.design.redesign import redesign, rounded_gains
from controller.runtime import program
from controller.runtime.gains import gains_record
from controller.runtime.limits import limits_record
from controller.runtime.preflight import design_for_link
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from controller.support.errors import InputError, RefusedError
from controller.systems.law import law_class

_STAGE_RATIO = 1.15  # of the time scale
_DESIGNED_STAGE_RATIO = 1.3  # Each of these stages takes a design of its own.
_MOST_STAGES = 24
_STAGE_RESPONSE_TIMES = 0.3


def retuned(
    source: Source,
    running: Design,
    changes: Mapping[str, Any],
    gains: Mapping[str, float] | None,
    link_delay_s: float,
) -> Source:
    """`changes` are keys under `controller`. Without `gains`, they are designed for this link."""
    if gains is not None and not isinstance(gains, Mapping):
        raise InputError(f"gains = {gains!r} does not name them", 'write it as {"kd": 80}')
    given = {f"controller.{key}": value for key, value in changes.items() if value is not None}
    source = source.overridden({**given, "controller.gains": None})
    try:
        same_law = source.validate().controller.law == running.law
        if gains is not None:
            kept = rounded_gains(running) if same_law else {}
            source = source.overridden({"controller.gains": {**kept, **gains}})
            source.validate()
            return source
        if same_law and (free := law_class(running.law).free_gain):
            source = source.overridden({"controller.gains": {free: running.gains[free]}})
        design = redesign(source.validate(), link_delay_s)
    except InputError as error:  # These came from no command line.
        raise InputError(re.sub(r"--set [\w.]+: ", "", error.reason), error.remedy) from None
    return source.overridden({"controller.gains": rounded_gains(design)})


def stages(session: Session, old: Design) -> Iterator[Instruction]:
    """Stable designs between `old` and the session's, each to run for a moment.

    Encoder noise keeps the slider and the velocity filter astir. Handed that state at once, a very
    different design would move the slider several times farther than either of them hunts.
    """
    new = session.design
    between = _slower_designs if old.linear.system or new.linear.system else _ipds_between
    for stage in between(old, new):
        config = load_config(session.config, {f"controller.{key}": stage[key] for key in stage})
        with suppress(RefusedError):
            design = design_for_link(config, session.rig)
            yield program.retune(gains_record(design), limits_record(config, design, session.rig))
            yield program.wait(
                _STAGE_RESPONSE_TIMES * min(design.response_time_s, new.response_time_s)
            )


def _slower_designs(old: Design, new: Design) -> Iterator[dict[str, Any]]:
    """For a law that is no PID: an IPD may not even hold its stage. Only softer gains need them."""
    law = old.law if old.linear.system else new.law
    ratio = new.response_time_s / old.response_time_s
    count = min(math.ceil(math.log(ratio, _DESIGNED_STAGE_RATIO)), _MOST_STAGES)
    for index in range(1, count):
        spec = {"settling_time": min(old.response_time_s * ratio ** (index / count), 100)}
        yield {"law": law, "gains": {}, "spec": spec}


def _ipds_between(old: Design, new: Design) -> Iterator[dict[str, Any]]:
    filters_s = old.model.velocity_filter_s, new.model.velocity_filter_s
    ends = [*zip(old.linear[:3], new.linear[:3], strict=True), filters_s]
    kp_ratio, kd_ratio = new.linear.kp / old.linear.kp, new.linear.kd / old.linear.kd
    ratios = [math.sqrt(kp_ratio), kd_ratio, filters_s[1] / filters_s[0] if filters_s[0] else 1]
    count = min(math.ceil(max(abs(math.log(each, _STAGE_RATIO)) for each in ratios)), _MOST_STAGES)
    for share in (index / count for index in range(1, count)):
        kp, ki, kd, filter_s = (start ** (1 - share) * end**share for start, end in ends)
        gains = {"kp": kp, "ki": ki, "kd": kd}
        yield {"law": "ipd", "gains": gains, "velocity_filter": filter_s}
