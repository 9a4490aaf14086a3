"""Where to put the poles: by the paper's formula, or so that the discrete loop meets the spec."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.config.model import Spec
from controller.design.formulae import exact_ratio, formula_ratio
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.response import StepResponse, step_response
from controller.systems.law import Law, Poles, UnreachableError, law_class

_FIT_PHASE_MARGIN_DEG = 40.0

# A peak this close to the band's edge, in points, would settle or not by the luck of the noise.
_EDGE_POINTS = 0.04
_OVERSHOOT_NUDGES = (0.0, -0.08, 0.08, -0.14, 0.14)
_TOLERANCE = 2e-5


class _NoDampingError(UnreachableError):
    """At this speed the loop overshoots too much, whatever the damping."""


@dataclass(frozen=True)
class _Problem:
    law: type[Law]
    spec: Spec
    model: LoopModel
    free: float | None
    asked_s: float  # before the spec's correction

    def gains(self, pole_rad_s: float, damping: float = 1.0) -> Law:
        poles = Poles(self.law.order_on(self.model), pole_rad_s, damping, self.asked_s)
        return self.law.place(poles, self.model, self.free)

    def response(
        self, pole_rad_s: float, damping: float, *, start_only: bool = False
    ) -> StepResponse:
        linear = self.gains(pole_rad_s, damping).linear(self.model)
        if not margins(self.model, linear).stable:
            raise UnreachableError
        return step_response(self.model, linear, start_only=start_only)


def place(name: str, spec: Spec, model: LoopModel, free: float | None = None) -> Law:
    """Gains for the spec. `free` is the user's choice of the law's free gain, if any."""
    corrected = spec.model_copy(update={"settling_time": spec.settling_time * spec.correction})
    gains = _place(_Problem(law_class(name), corrected, model, free, spec.settling_time))
    if (most_db := gains.most_sensitivity_db) is not None:
        found = margins(model, gains.linear(model))
        if not (found.stable and found.peak_sensitivity_db <= most_db):
            raise UnreachableError
    return gains


def _place(problem: _Problem) -> Law:
    law, spec, model, free = problem.law, problem.spec, problem.model, problem.free
    order = law.order_on(model)
    if not spec.is_exact:
        return problem.gains(formula_ratio(order, spec.criterion) / spec.settling_time)
    pole_rad_s = exact_ratio(order, spec.criterion) / spec.settling_time
    if law.free_gain is None or free is not None:
        return _solve(problem, pole_rad_s)

    damping = _pair_damping(spec.overshoot)
    if spec.overshoot:  # Size the free gain for the poles that the overshoot will really ask for.
        pole_rad_s = -math.log(spec.criterion / 100) / (damping * spec.settling_time)
    best: tuple[float, Law] | None = None
    choices = law.free_choices(pole_rad_s, damping, model.plant_gain, model.lag_s)
    for choice in [*choices] if choices else [free]:
        try:
            gains = _solve(replace(problem, free=choice), pole_rad_s)
        except UnreachableError:
            continue
        phase_margin_deg = margins(model, gains.linear(model)).phase_margin_deg
        if phase_margin_deg >= _FIT_PHASE_MARGIN_DEG:
            return gains
        if best is None or phase_margin_deg > best[0]:
            best = phase_margin_deg, gains
    if best is None:
        raise UnreachableError
    return best[1]


def _pair_damping(overshoot_percent: float) -> float:
    if overshoot_percent <= 0:
        return 1.0
    decrement = math.log(overshoot_percent / 100)
    return -decrement / math.hypot(math.pi, decrement)


def _solve(problem: _Problem, pole_rad_s: float) -> Law:
    spec = problem.spec
    if not spec.overshoot:
        return problem.gains(_fit_pole(problem, pole_rad_s, lambda _: 1.0))
    grazing: list[tuple[float, Law]] = []
    for nudge in _OVERSHOOT_NUDGES:
        wanted = max(spec.overshoot + nudge, 0.01)

        def damping_at(pole: float, wanted: float = wanted) -> float:
            return _fit_damping(problem, pole, wanted)

        try:
            found = _fit_pole(problem, pole_rad_s, damping_at)
        except _NoDampingError:
            break
        except UnreachableError:
            continue
        damping = damping_at(found)
        clearance = edge_clearance(problem.response(found, damping), spec.criterion)
        if clearance >= 1:
            return problem.gains(found, damping)
        grazing.append((clearance, problem.gains(found, damping)))
    if not grazing:
        raise UnreachableError
    return max(grazing, key=lambda candidate: candidate[0])[1]


def _fit_pole(problem: _Problem, pole_rad_s: float, damping_at: Callable[[float], float]) -> float:
    """Scale the poles by measured over wanted, as the paper's (2.8), with the slope learnt."""
    spec = problem.spec
    slope, last = -1.0, None
    for _ in range(25):
        response = problem.response(pole_rad_s, damping_at(pole_rad_s))
        settling_s = response.metrics(spec.criterion).settling_time_s
        if settling_s is None:
            break
        miss = math.log(settling_s / spec.settling_time)
        if abs(miss) < _TOLERANCE:
            return pole_rad_s
        if last is not None:
            slope = min(max((miss - last[1]) / math.log(pole_rad_s / last[0]), -3.0), -0.3)
        last = pole_rad_s, miss
        pole_rad_s *= math.exp(min(max(-miss / slope, -0.4), 0.4))
    raise UnreachableError


def _fit_damping(problem: _Problem, pole_rad_s: float, overshoot_percent: float) -> float:
    from scipy.optimize import brentq

    def excess(damping: float) -> float:
        try:
            peak = float(np.max(problem.response(pole_rad_s, damping, start_only=True).position))
        except UnreachableError:
            return 100.0
        return 100 * (peak - 1) - overshoot_percent

    # Too little damping overshoots more; so can too much, by raising the gain against the delay.
    low = high = _pair_damping(overshoot_percent)
    while excess(high) > 0:
        low, high = high, high * 1.2
        if high > 2:
            raise _NoDampingError
    while low == high or excess(low) < 0:
        low, high = low / 1.2, low
        if low < 0.05:
            raise UnreachableError
    damping = float(brentq(excess, low, high, xtol=1e-7))
    if abs(excess(damping)) > 0.01:
        raise UnreachableError
    return damping


def edge_clearance(response: StepResponse, criterion_percent: float) -> float:
    """How far the nearest peak is from the band's edge. Below 1, it grazes it."""
    rising = np.diff(response.position) > 0
    peaks_percent = 100 * np.abs(response.position[1:-1][rising[:-1] != rising[1:]] - 1)
    edge = min(_EDGE_POINTS, 0.2 * criterion_percent)
    return float(np.min(np.abs(peaks_percent - criterion_percent), initial=math.inf)) / edge
