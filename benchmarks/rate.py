"""The highest loop rate that loses under 1 % of its slots, for settle and for the floor."""

from statistics import median

from benchmarks.common.paced import Lateness, floor, recorded_step
from benchmarks.common.report import Report, alternate, percent, spread
from hal.units import format_quantity

# From the highest rate that a config may ask for, down. Each has a whole period in nanoseconds.
_RATES_HZ = (10e6, 5e6, 2e6, 1e6, 500e3, 200e3, 100e3, 40e3)
_QUICK_RATES_HZ = (1e6, 40e3)
_MOST_MISSED = 0.01


def measure(quick: bool) -> Report:
    duration_s, rounds = (0.2, 1) if quick else (0.5, 7)
    highest: dict[str, float] = {}
    rows = []
    for rate_hz in _QUICK_RATES_HZ if quick else _RATES_HZ:
        missed = _missed_at(rate_hz, duration_s, rounds)
        rows.append([_shown(rate_hz), *(spread(each, percent) for each in missed.values())])
        for name, each in missed.items():
            if median(each) < _MOST_MISSED:
                highest.setdefault(name, rate_hz)
        if len(highest) == len(missed):
            break

    report = Report()
    report.note(
        f"Slots missed: median (least – greatest) of {rounds} rounds of {duration_s:g} s. "
        "A run that trips or loses a row counts as 100 %."
    )
    report.table(["rate", "settle", "floor"], rows)
    ours_hz, floor_hz = highest.get("settle", 0.0), highest.get("floor", 0.0)
    # No target: at these rates the host alone takes about that share, from the floor too.
    report.note(f"Highest rate under 1 % lost: {_shown(ours_hz)} (the floor: {_shown(floor_hz)}).")
    return report


def _missed_at(rate_hz: float, duration_s: float, rounds: int) -> dict[str, list[float]]:
    period_ns = round(1e9 / rate_hz)

    def settle() -> float:
        run = recorded_step(duration_s, {"loop.rate": rate_hz})
        if run.stop_reason != "completed":
            return 1.0
        return Lateness.of(run.samples["late_ns"], period_ns).missed

    return alternate(
        {"settle": settle, "floor": lambda: floor(duration_s, period_ns).missed}, rounds
    )


def _shown(rate_hz: float) -> str:
    return format_quantity(rate_hz, "Hz") if rate_hz else "none of these"
