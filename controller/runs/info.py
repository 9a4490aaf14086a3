"""The model of `run.json`: every key, and its type.

mypy holds each reader and writer to it. At run time it is the plain dict that users know as
`Run.info`, so it keeps the keys that it does not know, and there is no second copy to go stale.
Only `ESSENTIAL` is checked on reading: a killed run lacks its ending, and a damaged one must open.
"""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

FORMAT = 1
ESSENTIAL = {"kind": str, "stop_reason": str, "config": dict, "design": dict}

# The fields of a class that is declared elsewhere, and named beside each use.
Fields: TypeAlias = dict[str, Any]


class Durations(TypedDict):
    p50: int
    p99: int
    p999: int
    max: int
    mean: float


class Timing(TypedDict):
    rate_hz: float
    fresh_samples_hz: NotRequired[float]  # Older runs lack it.
    cycles: int
    missed: int
    late_ns: Durations
    io_ns: Durations
    page_faults: NotRequired[int | None]
    # Only from `jitter`.
    period_jitter_ns: NotRequired[Durations]
    missed_percent: NotRequired[float]
    duration_s: NotRequired[float]


class Check(TypedDict):
    name: str
    value: float
    limit: float
    unit: str
    passed: bool


class JitterVerdict(TypedDict):
    worst_stall_s: float
    delay_margin_s: float
    fits_delay_margin: bool
    stall_trip_s: float
    checks: list[Check]
    passed: bool


class HilFacts(TypedDict):
    link: str
    lockstep: bool
    plant: Fields | None  # its own account, unless it has died
    impairments: Fields  # Impairments


class RunInfo(TypedDict, total=False):
    # Written before the coil is enabled.
    format: int
    kind: str
    started: str
    clock: Literal["realtime", "virtual"]
    stop_reason: str
    gains: dict[str, float]
    design: Fields  # Design
    notes: list[str]
    config: Fields  # Config
    granted: Fields | None  # Granted
    rig: Fields  # RigFacts
    sensors: dict[str, dict[str, str]]  # the column and the unit of each
    versions: dict[str, str]
    record_every: int  # if the samples hold only one cycle in so many

    # Added when the run has ended.
    trip: Fields | None  # Trip
    signal: str | None
    braking: str | None
    timing: Timing
    rows_lost: int
    rejected_samples: int
    devices: dict[str, Fields]  # each driver's own report

    # step, hil and campaign
    metrics: Fields | None  # StepMetrics
    predicted_settling_time_s: float | None
    ramp_s: float
    window_m: float | None  # the band that replaced the percentage
    filter_s: float | None  # the length of the centred average that is judged
    hil: HilFacts

    # move, follow and hold
    move: Fields
    follow: Fields
    hold: Fields  # Rest

    # campaign and load-step
    limits: dict[str, float | None]
    campaign: Fields
    force_n: float
    band_m: float | None
    load_step: Fields  # Recovery, and the verdict

    # qualify
    qualify: Fields

    # home
    home: dict[str, float]

    # jitter
    load: list[str]
    jitter: JitterVerdict

    # identify and tune
    rig_time_s: float
    identification: Fields  # Identification
    tuning: Fields  # Tuning

    # A live axis, and the steps that it captured.
    retunes: list[Fields]
    captures: list[Fields]  # step_time_s and end_time_s of each step that it judged
    trips: list[Fields]  # Trip
    number: int
