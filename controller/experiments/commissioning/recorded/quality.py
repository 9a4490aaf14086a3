"""Whether a recording gives a model that can be believed, and if not, why."""

import numpy as np

from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.recorded.reading import Recording
from controller.identification.recorded.fit import SURE, RecordFit, fit_record
from controller.identification.recorded.grid import Grid
from controller.traces.headings import kind_of
from hal.units import format_quantity

_GAIN_TOLERANCE = 0.015
_LEAST_ROWS = 200
_LEAST_COUNTS = 20
_UNEXPLAINED, _DISTURBED = 0.5, 0.03  # of the command's force
_ACTIVE_SHARE = 0.2  # likewise
_ALIKE_SHARE = 0.3
_UNIT_RATIOS = (1.0, 1e3, 1e6, 1e9)

_CHECK_COLUMNS = (
    "check that --input is the amplifier's command, and --position the encoder's reading"
)
_EXCITE = "record quicker and larger moves both ways, of several sizes, or a sweep"


def fitted(recording: Recording) -> RecordFit | Flaw:
    if len(recording.time_s) < _LEAST_ROWS:
        return Flaw(
            f"the record has only {len(recording.time_s)} samples with the coil on",
            f"record {_LEAST_ROWS} at the very least",
        )
    grid = Grid(recording.time_s, recording.command_v, recording.position_m)
    if flaw := _why_not_to_try(recording, grid):
        return flaw
    if not (fit := fit_record(grid)):
        return Flaw("the record is too short between its gaps", "record without a break")
    return _why_poor(fit) or fit


def _why_not_to_try(recording: Recording, grid: Grid) -> Flaw | None:
    span_m = float(np.ptp(recording.position_m))
    # Noise alone spans about ten times its rms.
    if span_m <= _LEAST_COUNTS * max(grid.count_m, grid.noise_m):
        return Flaw(
            f"there is no motion: the position spans {format_quantity(span_m, 'm', 2)}, which is "
            f"no more than {_LEAST_COUNTS} times its count or its noise",
            f"{_EXCITE}; or {_CHECK_COLUMNS}",
        )
    if not np.ptp(recording.command_v):
        return Flaw("the input never changes, so nothing excites the stage", _CHECK_COLUMNS)
    if _is_a_position(recording):
        return Flaw(
            f"the input, {recording.columns['input']}, is a position, such as the reference: it is "
            "the wrong column, and would give the closed loop in place of the stage",
            _CHECK_COLUMNS,
        )
    return None


def _is_a_position(recording: Recording) -> bool:
    """By its unit; or, if it has none, by keeping to the position's own levels."""
    if kind := kind_of(recording.command_unit):
        return kind == "length"
    apart = (
        np.median(np.abs(recording.command_v / r - recording.position_m)) for r in _UNIT_RATIOS
    )
    return bool(min(apart) < _ALIKE_SHARE * np.std(recording.position_m))


def _why_poor(fit: RecordFit) -> Flaw | None:
    gain = fit.values["gain"]
    doubt = SURE * fit.errors["gain"] / abs(gain)
    if (
        min(fit.values[name] / fit.scales[name] for name in ("friction", "drag", "spring"))
        < -_ACTIVE_SHARE
    ):
        return Flaw(
            "there is too little excitation, or a column is wrong: the input follows the position "
            "as a controller's output does, and not as the force on a stage",
            f"{_EXCITE}; or {_CHECK_COLUMNS}",
        )
    if fit.misfit > _UNEXPLAINED:
        return Flaw(
            "the input does not explain the motion: a column is wrong, or the excitation is lost "
            "in noise, friction or disturbances",
            f"{_CHECK_COLUMNS}; or {_EXCITE}",
        )
    if gain < 0 and doubt < 0.5:
        return Flaw(
            "the polarity is reversed: the position falls where the input pushes forward",
            "change the sign of one of the two columns",
        )
    if doubt <= _GAIN_TOLERANCE:
        return None
    uncertain = f"leaves b uncertain by {doubt:.1%}" if doubt < 1 else "leaves b unknown"
    if fit.misfit > _DISTURBED:
        return Flaw(
            f"there is too little excitation: noise, or a force that the model lacks, is "
            f"{fit.misfit:.0%} of the input's, which {uncertain}",
            f"{_EXCITE}; cut out any contact or clipping with --start and --end",
        )
    return Flaw(
        "there is too little excitation: the motion is too slow or too uniform to tell the mass "
        f"from the other forces, which {uncertain}",
        _EXCITE,
    )
