"""Recordings of stages whose truth is known, from a simulator that shares nothing with settle."""

import cmath
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

NEWTONS_PER_VOLT = 0.8 * 11.1  # the default config's
_SUBSTEPS = 5


@dataclass(frozen=True)
class Stage:
    mass_kg: float = 5.0
    drag_n_s_m: float = 0.0
    stiffness_n_m: float = 0.0
    friction_n: float = 0.0
    distance_m: float = 0.0  # Dahl's. Without it, the slider sticks.
    load_n: float = 0.0
    delay_s: float = 0.0  # to a fifth of a sample
    lag_s: float = 0.0
    dead_band_v: float = 0.0
    modes: tuple[tuple[float, float, float], ...] = ()  # frequency, damping and gain
    noise_m: float = 0.0
    count_m: float = 1e-9
    gusts_n: float = 0.0  # rms, below a hundredth of the rate
    hum_n: float = 0.0

    def record(self, wanted, rate_hz, loop_hz=None, seed=0):
        """`wanted` is the command in volts, or with `loop_hz` the reference of a PID loop."""
        draw, step_s = np.random.default_rng(seed), 1 / rate_hz / _SUBSTEPS
        time_s = np.arange(len(wanted)) / rate_hz
        pushes_n = self.load_n + self.gusts_n * random_wave(time_s, 0, rate_hz / 100, draw)
        pushes_n += self.hum_n * np.sin(math.tau * 50 * time_s)
        noises_m = draw.normal(0, self.noise_m, len(wanted)).tolist()
        poles = [math.tau * hz * complex(-z, math.sqrt(1 - z * z)) for hz, z, _ in self.modes]
        turns = [cmath.exp(pole * step_s) for pole in poles]
        shares = [gain / pole.imag for pole, (*_, gain) in zip(poles, self.modes, strict=True)]
        swings = [0j] * len(poles)
        lag = step_s / self.lag_s if self.lag_s else math.inf
        line = [0.0] * round(self.delay_s / step_s)
        x = v = coil_n = rubbing_n = integral = last_m = speed = 0.0
        omega, commands_v, readings_m = math.tau * (loop_hz or 0), [], []
        for aim, push_n, noise_m in zip(wanted.tolist(), pushes_n.tolist(), noises_m, strict=True):
            flex_m = sum(share * swing.imag for share, swing in zip(shares, swings, strict=True))
            reading_m = round((x + flex_m + noise_m) / self.count_m) * self.count_m
            volts = aim
            if loop_hz:
                integral += (aim - reading_m) / rate_hz
                speed += 0.5 * ((reading_m - last_m) * rate_hz - speed)
                asked = omega * (omega * (aim - reading_m + omega / 5 * integral) / 2 - speed)
                volts, last_m = asked * self.mass_kg / NEWTONS_PER_VOLT, reading_m
            commands_v.append(volts)
            readings_m.append(reading_m)
            passed_v = math.copysign(max(abs(volts) - self.dead_band_v, 0), volts)
            for _ in range(_SUBSTEPS):
                line.append(passed_v * NEWTONS_PER_VOLT)
                asked_n = line.pop(0)
                force_n = asked_n + (coil_n - asked_n) * -math.expm1(-lag) / lag + push_n
                coil_n = asked_n + (coil_n - asked_n) * math.exp(-lag)
                free_n = force_n - self.stiffness_n_m * (x + v * step_s / 2)
                if self.distance_m:
                    full_n, before_n = math.copysign(self.friction_n, v), rubbing_n
                    rubbing_n += (full_n - before_n) * -math.expm1(
                        -abs(v) * step_s / self.distance_m
                    )
                    against_n = (before_n + rubbing_n) / 2
                else:
                    stopping_n = free_n + self.mass_kg * v / step_s
                    against_n = min(max(stopping_n, -self.friction_n), self.friction_n)
                inertia_kg = self.mass_kg + self.drag_n_s_m * step_s / 2
                gained = (free_n - against_n - self.drag_n_s_m * v) / inertia_kg * step_s
                x, v = x + (v + gained / 2) * step_s, v + gained
                for n, turn in enumerate(turns):
                    kick = (force_n - against_n) / self.mass_kg * (turn - 1) / poles[n]
                    swings[n] = swings[n] * turn + kick
        return time_s, np.array(commands_v), np.array(readings_m)


def random_wave(time_s, low_hz, high_hz, draw, slope=0.0):
    """With an rms of 1, and amplitudes that go as the frequency to the power of `slope`."""
    lines_hz = np.fft.rfftfreq(len(time_s), time_s[1])[1:]
    sizes = ((lines_hz >= low_hz) & (lines_hz <= high_hz)) * lines_hz**slope
    lines = sizes * np.exp(1j * draw.uniform(0, math.tau, len(sizes)))
    wave = np.fft.irfft(np.append(0, lines), len(time_s))
    return wave / wave.std()


def saved(time_s, command_v, position_m, heading="time (s),drive (V),position (m)"):
    np.savetxt(
        "log.csv", np.c_[time_s, command_v, position_m], "%.12g", ",", header=heading, comments=""
    )
    return Path("log.csv")


def drawn(seed):
    """A stage, and its recording: open or closed loop, with friction or without, quick or slow."""
    draw = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(draw.uniform(math.log(low), math.log(high)))

    def perhaps(value, chance=0.5):
        return value if draw.random() < chance else 0.0

    rate_hz, mass_kg, size_m = between(500, 2e4), between(0.05, 100), between(1e-5, 1e-2)
    time_s, loop_hz = np.arange(4000) / rate_hz, rate_hz / between(80, 200)
    omega, kind = math.tau * loop_hz, draw.integers(4)
    wanted = [
        random_wave(time_s, loop_hz / 5, rate_hz / between(6, 50), draw),
        random_wave(time_s, loop_hz / 20, rate_hz / between(8, 80), draw, -1.5),
        np.repeat(draw.normal(0, 1, 10), 400),
        np.tile(np.repeat([0.0, 1.0], 500), 4),
    ][kind]
    force_n = mass_kg * size_m * omega**2 / 20
    friction_n = perhaps(force_n * between(0.01, 0.3))
    stage = Stage(
        mass_kg,
        drag_n_s_m=perhaps(mass_kg * omega * between(0.01, 0.3)),
        stiffness_n_m=perhaps(mass_kg * (omega * between(0.05, 0.5)) ** 2),
        friction_n=friction_n,
        distance_m=friction_n and perhaps(size_m * between(1e-3, 0.03)),
        load_n=perhaps(force_n * draw.uniform(-0.2, 0.2)) * (kind > 0),
        delay_s=draw.integers(12) / _SUBSTEPS / rate_hz,
        lag_s=perhaps(between(0.2, 2) / rate_hz, 0.3),
        dead_band_v=perhaps(force_n * between(0.01, 0.1) / NEWTONS_PER_VOLT, 0.2),
        modes=((rate_hz / between(8, 15), 0.02, draw.uniform(0.1, 0.5)),) * (draw.random() < 0.3),
        noise_m=perhaps(size_m * between(1e-6, 1e-3)),
        count_m=size_m * between(1e-6, 1e-3),
        gusts_n=perhaps(force_n * between(1e-3, 0.1), 0.3),
    )
    if kind == 0:
        return stage, stage.record(wanted * force_n / NEWTONS_PER_VOLT, rate_hz, None, seed)
    return stage, stage.record(wanted * size_m, rate_hz, loop_hz, seed)
