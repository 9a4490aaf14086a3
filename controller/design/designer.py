"""A config's gains, with what the discrete loop will do with them."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any

from controller.config.model import Config, ControllerSettings, Spec
from controller.design.margins import Margins, margins
from controller.design.model import LoopModel
from controller.design.placement import edge_clearance, place
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG, remedies
from controller.design.response import StepResponse, step_response
from controller.design.to_control import to_control
from controller.design.tones import with_tones
from controller.support.errors import RefusedError
from controller.systems.law import Law, UnreachableError, law_class
from controller.systems.linear import Linear
from hal.units import format_quantity

_SAME_GAIN = 2e-3
_ADAPTING_TIMES = 15


@dataclass(frozen=True)
class Design:
    """Stable gains and their predictions. Get one from `controller.design_loop`."""

    law: str
    gains: dict[str, float]
    predicted_settling_time_s: float | None
    predicted_overshoot_percent: float
    margins: Margins
    notes: tuple[str, ...]
    # The rest is for settle's own use.
    spec: Spec = field(repr=False)
    model: LoopModel = field(repr=False)
    linear: Linear = field(repr=False)
    response: StepResponse = field(repr=False, compare=False)

    @property
    def response_time_s(self) -> float:
        """The loop's time scale, even for gains that never settle."""
        return self.predicted_settling_time_s or self.spec.settling_time

    @property
    def adapting_s(self) -> float:
        """For the canceller to find its tones, if they lie a little off."""
        return _ADAPTING_TIMES * max((tone.time_s for tone in self.linear.tones), default=0.0)

    def to_control(self, kind: str = "closed") -> Any:
        """The discrete `closed` loop, `open` loop or `plant`, as a python-control system."""
        return to_control(self.law, self.model, self.linear, kind)

    def to_dict(self) -> dict[str, Any]:
        """As `settle design --json` prints it. An unlimited margin is None."""
        limited = {
            name: value if math.isfinite(value) else None
            for name, value in asdict(self.margins).items()
        }
        return {
            "law": self.law,
            "gains": self.gains,
            "asked_settling_time_s": self.spec.settling_time,
            "criterion_percent": self.spec.criterion,
            "predicted_settling_time_s": self.predicted_settling_time_s,
            "predicted_overshoot_percent": self.predicted_overshoot_percent,
            **limited,
            "delay_s": self.model.delay_s,
            "notes": list(self.notes),
        }


def design_of(config: Config, link_delay_s: float = 0.0) -> Design:
    """The gains that would run: those stated, and the rest from the spec. Raises RefusedError."""
    design = _design(config.controller, LoopModel.of(config, link_delay_s))
    return replace(design, gains=dict(design.gains))


@lru_cache(maxsize=64)  # A sweep runs one design against many plants.
def _design(controller: ControllerSettings, model: LoopModel) -> Design:
    gains, notes = _choose_gains(controller, model)
    linear = gains.linear(model)
    found = margins(model, linear)
    if not found.stable:
        listed = ", ".join(f"{name} {value:.6g}" for name, value in asdict(gains).items())
        raise RefusedError(
            f"the {controller.law} loop ({listed}) would be unstable {_conditions(model)}",
            remedies(controller, model, gains),
        )
    found = margins(model, linear := with_tones(model, linear, controller.cancel))
    if found.phase_margin_deg < SOUND_PHASE_MARGIN_DEG:
        notes.append(f"the phase margin is only {found.phase_margin_deg:.0f}°: expect ringing")
    if found.peak_sensitivity_db > (gains.most_sensitivity_db or math.inf):
        notes.append(f"the peak sensitivity is {found.peak_sensitivity_db:.1f} dB: expect ringing")
    if controller.notch and not model.notch:
        notes.append(f"the {controller.law} law does without `controller.notch`")
    response = step_response(model, linear)
    predicted = response.metrics(controller.spec.criterion)
    if controller.spec.overshoot and edge_clearance(response, controller.spec.criterion) < 1:
        notes.append(
            "a late peak lies close to the band's edge, so noise can move the settling time by "
            "half a swing; a slightly different overshoot avoids that"
        )
    return Design(
        law=controller.law,
        gains=asdict(gains),
        predicted_settling_time_s=predicted.settling_time_s,
        predicted_overshoot_percent=round(predicted.overshoot_percent, 3),
        margins=found,
        notes=tuple(notes),
        spec=controller.spec,
        model=model,
        linear=linear,
        response=response,
    )


def _choose_gains(controller: ControllerSettings, model: LoopModel) -> tuple[Law, list[str]]:
    spec, stated = controller.spec, controller.gains.stated
    try:
        derived = place(controller.law, spec, model, controller.free_gain)
    except UnreachableError:
        if len(stated) == len(law_class(controller.law).gain_names()):
            gains = law_class(controller.law)(**stated)
            return gains, ["`gains` disagree with `spec`, which is out of reach; the gains run"]
        first_look, within = None, ""
        with suppress(UnreachableError):
            by_formula = Spec(settling_time=spec.settling_time)
            first_look = place(controller.law, by_formula, model, controller.free_gain)
        if most_db := law_class(controller.law).most_sensitivity_db:
            within = f", with a peak sensitivity of {most_db:g} dB or less"
        raise RefusedError(
            f"no stable {controller.law} gains settle in "
            f"{format_quantity(spec.settling_time, 's')} {_conditions(model)}{within}",
            remedies(controller, model, first_look),
        ) from None
    differing = [
        f"{name} is {value:.6g}, not {getattr(derived, name):.6g}"
        for name, value in stated.items()
        if not math.isclose(value, getattr(derived, name), rel_tol=_SAME_GAIN)
    ]
    note = (
        f"`gains` disagree with `spec` ({'; '.join(differing)}); "
        "the gains are what runs, and `settle design` rewrites them"
    )
    return law_class(controller.law)(**asdict(derived) | stated), [note] if differing else []


def _conditions(model: LoopModel) -> str:
    delay = f" with {format_quantity(model.delay_s, 's', 3)} of delay" if model.delay_s else ""
    return f"at {format_quantity(1 / model.period_s, 'Hz')}{delay}"
