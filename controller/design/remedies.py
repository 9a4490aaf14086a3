"""What would make an unstable or unreachable design work."""

from dataclasses import replace

import numpy as np

from controller.config.model import ControllerSettings, GainSettings
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.placement import place
from controller.support.errors import RefusedError
from controller.systems.law import Law, UnreachableError, law_class
from hal.units import format_quantity

SOUND_PHASE_MARGIN_DEG = 30.0
_SHORTEST_PERIOD_S = 5e-6


def remedies(controller: ControllerSettings, model: LoopModel, gains: Law | None) -> str:
    """Changes that were each tried on the model, and gave a sound margin."""
    stated = set(controller.gains.stated) - set(controller.kept_gains)
    # Exact gains change with the free gain and the rate, so these stand in only for a first look.
    moving = controller.spec.is_exact and not stated
    found = _free_gain_remedy(controller, model, gains, moving) if gains else []
    if stated and _works(controller, model):
        found.append("run `settle design`, since the spec itself is sound")
    else:
        found += _time_remedy(controller, model)
    for factor in (2, 4, 10, 40, 100):
        faster = replace(model, period_s=model.period_s / factor)
        if faster.period_s < _SHORTEST_PERIOD_S or not (gains and _is_sound(faster, gains)):
            continue
        if not moving or _works(controller, faster):
            rate = format_quantity(1 / faster.period_s, "Hz")
            found.append(
                f"raise `loop.rate` to {rate}{', if the link allows' * (model.delay_s > 0)}"
            )
            break
    if model.modes and not model.notch and law_class(controller.law).takes_notch:
        # A mode's peak, in a loop whose gain falls with frequency.
        worst = max(model.modes, key=lambda mode: abs(mode.gain) / (mode.damping * mode.rad_s))
        frequency = format_quantity(worst.frequency_hz, "Hz")
        found.append(f"try `controller.notch: {{frequency: {frequency}}}`")
    observing = controller.model_copy(update={"law": "observer", "gains": GainSettings()})
    if model.modes and controller.law != "observer":
        found += ["use `law: observer`"] * _works(observing, replace(model, notch=None))
    return "; or ".join(found) or "shorten the delay, or try `law: ipd` with a longer settling time"


def _free_gain_remedy(
    controller: ControllerSettings, model: LoopModel, gains: Law, moving: bool
) -> list[str]:
    if (name := gains.free_gain) is None:
        return []
    values = (np.geomspace(1e-7, 1e7, 225) * getattr(gains, name)).tolist()
    sound = [value for value in values if _is_sound(model, replace(gains, **{name: value}))]
    if not sound:
        return []
    set_it, unit = f"set {name.capitalize()} (`controller.gains.{name}`)", gains.units.get(name, "")
    if not moving:
        return [f"{set_it} between {sound[0]:.3g} and {sound[-1]:.3g} {unit}"]
    middle = float(f"{sound[len(sound) // 2]:.3g}")
    stated = controller.gains.model_copy(update={name: middle})
    works = _works(controller.model_copy(update={"gains": stated}), model)
    return [f"{set_it} to {middle:.3g} {unit}"] if works else []


def _time_remedy(controller: ControllerSettings, model: LoopModel) -> list[str]:
    for factor in (1.25, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500, 1000, 10_000):
        time_s = float(f"{factor * controller.spec.settling_time:.2g}")
        spec = controller.spec.model_copy(update={"settling_time": time_s})
        if _works(controller.model_copy(update={"spec": spec}), model):
            # With its free gain held, a far slower design loses its margin again.
            more = "" if law_class(controller.law).free_gain else " or more"
            return [f"ask for a settling time of {format_quantity(time_s, 's')}{more}"]
    return []


def _is_sound(model: LoopModel, gains: Law) -> bool:
    return margins(model, gains.linear(model)).phase_margin_deg >= SOUND_PHASE_MARGIN_DEG


def _works(controller: ControllerSettings, model: LoopModel) -> bool:
    try:
        return _is_sound(model, place(controller.law, controller.spec, model, controller.free_gain))
    except (UnreachableError, RefusedError):
        return False
