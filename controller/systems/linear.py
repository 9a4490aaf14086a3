"""The linear systems that a design works with: the plant, and what a law comes to."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating[Any, Any]]

MOST_TONES = 4
MOST_PARTS = 9  # the mass and eight modes
_LEAST_DAMPING = 1e-5
_ON_THE_CIRCLE = 1e-10


class Mode(NamedTuple):
    """Adds `gain·b / (s² + 2·damping·ω·s + ω²)` to the plant."""

    frequency_hz: float
    damping: float
    gain: float

    @property
    def rad_s(self) -> float:
        return math.tau * self.frequency_hz


@dataclass(frozen=True)
class Plant:
    """The nominal plant: `b / (s² + drag·s + spring)` and the modes, behind a delay."""

    period_s: float
    plant_gain: float  # b, in m/(s²·V)
    delay_s: float = 0.0  # beyond the half period of the zero-order hold
    _: KW_ONLY
    spring_per_s2: float = 0.0  # stiffness over mass
    drag_per_s: float = 0.0  # viscous friction over mass
    modes: tuple[Mode, ...] = ()

    @property
    def parts(self) -> list[tuple[float, float, float]]:
        """Spring, drag and gain of each `gain·b / (s² + drag·s + spring)`: the mass comes first."""
        modes = [(mode.rad_s**2, 2 * mode.damping * mode.rad_s, mode.gain) for mode in self.modes]
        return [(self.spring_per_s2, self.drag_per_s, 1.0), *modes]

    @property
    def compliance_s2(self) -> float:
        """Of the spring and the modes together: the position at rest over the acceleration."""
        return sum(gain / spring for spring, _, gain in self.parts)

    @property
    def rigid_share(self) -> float:
        """Of the position at rest on a spring. The modes' deflection is the rest."""
        return 1 / (self.spring_per_s2 * self.compliance_s2) if self.spring_per_s2 else 1.0

    @property
    def resonances(self) -> list[tuple[float, float]]:
        """The frequency in rad/s and the damping of the spring, if there is one, and each mode."""
        sprung = [(math.sqrt(spring), drag) for spring, drag, _ in self.parts if spring]
        return [(rad_s, max(0.5 * drag / rad_s, _LEAST_DAMPING)) for rad_s, drag in sprung]

    def slightly_damped(self) -> Self:
        """Nyquist's count of turns cannot pass through an undamped pole."""
        least_per_s = 2 * _LEAST_DAMPING * math.sqrt(self.spring_per_s2)
        return replace(self, drag_per_s=max(self.drag_per_s, least_per_s))

    def sampled_parts(self, interval_s: float) -> Floats:
        """For each part, the 2×3 matrix from position, velocity and held volts to the next two."""
        from scipy.linalg import expm

        rates = np.zeros((len(self.parts), 3, 3))
        rates[:, 0, 1] = 1.0
        rates[:, 1] = np.array(self.parts) * [-1, -1, self.plant_gain]
        return np.asarray(expm(rates * interval_s)[:, :2], np.float64)

    def plant(self, s: Complexes) -> Complexes:
        """Sampled position over held voltage, at s in rad/s. A free mass is exact for any delay."""
        period_s = self.period_s
        back, change = self.shifts(s)
        whole, late = divmod(self.delay_s / period_s, 1.0)
        early = 1 - late
        spread = early**2 + (1 + 2 * late * early) * back + late**2 * back**2
        response = 0.5 * period_s**2 * np.exp(-s * period_s * (whole + 1)) * spread / change**2
        if self.spring_per_s2 or self.drag_per_s:
            response *= s**2 / (s**2 + self.drag_per_s * s + self.spring_per_s2)
        if self.modes:
            held = change / (s * period_s) * np.exp(-s * self.delay_s)
            for spring, drag, gain in self.parts[1:]:
                response += held * gain / (s**2 + drag * s + spring)
        return np.asarray(self.plant_gain * response, dtype=np.complex128)

    def shifts(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """z⁻¹ and 1 − z⁻¹; the latter without cancellation, as the poles crowd around z = 1."""
        change = -np.expm1(-s * self.period_s)
        return 1 - change, change


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x ← a·x + b·inputs in each cycle, with the one output c·x + d·inputs."""

    a: Floats
    b: Floats  # a column for each input
    c: Floats
    d: Floats

    @property
    def poles(self) -> Complexes:
        """Each less 1: they crowd around z = 1."""
        return np.diag(self._triangular[0])

    def states(self, forward: Complexes) -> Complexes:
        """(z − a)⁻¹·b at each z − 1, indexed by state, input and frequency."""
        return np.tensordot(self._triangular[1], self._solved(forward), 1)

    def response(self, forward: Complexes) -> Complexes:
        """The output over each input, at each z − 1."""
        through = np.tensordot(self.c @ self._triangular[1], self._solved(forward), 1)
        return through + self.d[:, None]

    @cached_property
    def _triangular(self) -> tuple[Complexes, Complexes, Complexes]:
        """Schur's form: unlike a polynomial, it stays accurate at any order."""
        from scipy.linalg import matrix_balance, schur

        balanced, (scale, _) = matrix_balance(
            self.a - np.eye(len(self.a)), permute=False, separate=True
        )
        upper, turn = schur(balanced, output="complex")
        return upper, scale[:, None] * turn, turn.conj().T @ (self.b / scale[:, None])

    def _solved(self, forward: Complexes) -> Complexes:
        upper, _, inputs = self._triangular
        solved = np.empty((*inputs.shape, len(forward)), np.complex128)
        for row in reversed(range(len(upper))):
            later = np.tensordot(upper[row, row + 1 :], solved[row + 1 :], 1)
            solved[row] = (inputs[row, :, None] + later) / (forward - upper[row, row])
        return solved


class Tone(NamedTuple):
    """The canceller of one steady tone."""

    rad_s: float
    time_s: float  # in which what is left of the tone falls by e
    yielding_m_v: complex  # of the closed loop without it, at that frequency

    @property
    def leak_per_s(self) -> float:
        """A thousandth of the tone is left, and Nyquist's count has no pole on its path."""
        return 1e-3 / self.time_s

    def coefficients(self, period_s: float) -> tuple[float, float, complex]:
        """The band-pass's weight, the share that the integral keeps, and its gain, for a cycle.

        A band of three times the integral's rate leaves the pair of poles well damped.
        """
        gain = -2 * period_s / (self.time_s * self.yielding_m_v)
        return -math.expm1(-3 * period_s / self.time_s), 1 - self.leak_per_s * period_s, gain

    def feedback(self, period_s: float, s: Complexes) -> Complexes:
        """Output over position, without the minus sign."""
        weight, kept, gain = self.coefficients(period_s)
        halves = []
        for rad_s, own in ((self.rad_s, gain), (-self.rad_s, gain.conjugate())):
            turn = np.exp((1j * rad_s - s) * period_s)
            halves.append(own * weight / ((1 - (1 - weight) * turn) * (1 - kept * turn)))
        return np.asarray(-(halves[0] + halves[1]) / 2, np.complex128)


class Linear(NamedTuple):
    """What a law comes to for small errors: u = ki·∫(r − y)dt + kr·r − kp·y − kd·ẏ.

    A law of another form gives its `system`, from which the margins and the response then come.
    Its kp, ki and kd are those of an IPD that is as stiff: they size the limits of the trips.
    """

    kp: float
    ki: float
    kd: float
    kr: float = 0.0
    system: StateSpace | None = None  # from the shaped reference and the position to the output
    shaping: tuple[StateSpace, ...] = ()  # filters that the reference passes first
    tones: tuple[Tone, ...] = ()  # settle's own canceller, which acts beside the law

    @property
    def unstable_poles(self) -> int:
        if self.system is None:
            return 0
        return int(np.sum(np.abs(1 + self.system.poles) > 1 + _ON_THE_CIRCLE))


def near_resonances(resonances: list[tuple[float, float]], points: int) -> Floats:
    """Frequencies in rad/s around each (frequency, damping), closest together at its peak."""
    near = [np.empty(0)]
    for rad_s, damping in resonances:
        reach = max(7.0, math.asinh(0.05 / damping))
        near.append(rad_s * (1 + damping * np.sinh(np.linspace(-reach, reach, points))))
    return np.concatenate(near)
