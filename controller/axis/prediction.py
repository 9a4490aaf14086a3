"""Whether measured steps bear out the design's prediction, and if not, where to look."""

from collections.abc import Sequence

from controller.metrics.response import DWELL_SHARE, StepMetrics, band_m, is_under_a_count
from controller.metrics.steps import Step, judge_step
from controller.runs.run import Run
from controller.runtime.session import Session
from hal.units import format_quantity

_FAR_SHARE = 0.1  # of the predicted settling time
_FAR_OVERSHOOT_PERCENT = 2.0


def predicted_time_s(run: Run, step: Step, ramped: bool) -> float | None:
    """For the step as it was made and judged."""
    design, window_m = run.info["design"], run.info.get("window_m")
    if ramped or window_m:
        criterion = design["criterion_percent"]
        expected = judge_step(run.samples, step, criterion, "expected_m", window_m=window_m)
        return expected.settling_time_s
    predicted_s: float | None = design["predicted_settling_time_s"]
    return predicted_s


def prediction_notes(
    run: Run,
    session: Session,
    steps: Sequence[tuple[Step, StepMetrics, float | None]],
    *,
    clipped: bool = False,
) -> list[str]:
    """Each step comes with its predicted time. `clipped`: it was asked to saturate the coil."""
    if run.stop_reason != "completed":
        return []
    averaged = max((run.info.get("filter_s") or 0.0) * session.config.loop.rate, 1.0)
    noise_m = 2 * session.config.encoder.resolution + 5 * session.rig.noise_m / averaged**0.5
    far = [
        (metrics, gap)
        for step, metrics, predicted_s in steps
        if not is_under_a_count(band_m(metrics), run.count_m)  # Then nothing was measured.
        if predicted_s and (gap := _gap(step, metrics, predicted_s, session, noise_m))
    ]
    if not far:
        return []
    # The largest step says the most about the rig.
    metrics, gap = max(far, key=lambda found: abs(found[0].target_m - found[0].baseline_m))
    if abs(metrics.target_m - metrics.baseline_m) * metrics.criterion_percent / 100 < noise_m:
        cause = "the band is about as fine as the encoder's counts or noise, so step by more"
        if run.info.get("window_m"):
            cause = "the window is about as fine as the encoder's counts or noise"
        if session.rig.noise_m and averaged == 1 and run.info["kind"] in ("step", "campaign"):
            cause += "; --filter averages the noise out"
    elif clipped:
        cause = "the coil saturated, which the prediction leaves out"
    else:
        cause = "the rig may differ from `plant`; `settle tune` measures it and corrects the gains"
        if not session.config.homing.is_set:
            cause += "; if the slider lies on an end stop, set `homing`"
    which = "the step is" if len(steps) == 1 else f"{len(far)} of {len(steps)} steps are"
    return [f"{which} far from the prediction ({gap}): {cause}"]


def _gap(
    step: Step, metrics: StepMetrics, predicted_s: float, session: Session, noise_m: float
) -> str | None:
    predicted, measured_s = format_quantity(predicted_s, "s"), metrics.settling_time_s
    allowed_s = _FAR_SHARE * predicted_s + 2 / session.config.loop.rate
    if measured_s is None:
        if step.end_time_s - step.time_s > (1 + DWELL_SHARE) * (predicted_s + allowed_s):
            return f"not settled, against {predicted}"
    elif abs(measured_s - predicted_s) > allowed_s:
        return f"{format_quantity(measured_s, 's')} against {predicted}"
    overshoot = session.design.predicted_overshoot_percent
    noise_percent = 100 * noise_m / abs(step.to_m - step.from_m)
    if metrics.overshoot_percent > overshoot + _FAR_OVERSHOOT_PERCENT + noise_percent:
        return f"an overshoot of {metrics.overshoot_percent:.1f} % against {overshoot:.1f} %"
    return None
