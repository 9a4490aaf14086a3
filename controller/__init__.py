"""settle: design, run and judge a position loop. docs/python.md describes this API."""

from typing import TYPE_CHECKING

from hal.exports import lazy_exports

if TYPE_CHECKING:
    from controller.config.load import load_config
    from controller.config.model import Config
    from controller.design.designer import Design
    from controller.design.formulae import exact_ratio, formula_ratio
    from controller.design.redesign import design_loop
    from controller.errors import InputError, Interrupted, RefusedError, TripError
    from controller.experiments.analyze.analysis import analyze
    from controller.experiments.campaign import campaign
    from controller.experiments.commissioning.identify import identify
    from controller.experiments.commissioning.result import Identification
    from controller.experiments.commissioning.tune import tune
    from controller.experiments.commissioning.tuning import Tuning
    from controller.experiments.doctor.checkup import Checkup, doctor
    from controller.experiments.hil import HilRig, hil
    from controller.experiments.jitter.compare import compare_timing
    from controller.experiments.jitter.measure import jitter
    from controller.experiments.load_step import load_step
    from controller.experiments.plant import serve_plant
    from controller.experiments.step import step
    from controller.experiments.sweep.sweep import Sweep, sweep
    from controller.live.axis import LiveAxis
    from controller.live.status import LiveStatus
    from controller.metrics.response import StepMetrics
    from controller.runs.export import export
    from controller.runs.run import Run, load_run
    from controller.traces.trace import Trace, load_trace
    from hal.errors import SettleError

__all__ = [
    "Checkup",
    "Config",
    "Design",
    "HilRig",
    "Identification",
    "InputError",
    "Interrupted",
    "LiveAxis",
    "LiveStatus",
    "RefusedError",
    "Run",
    "SettleError",
    "StepMetrics",
    "Sweep",
    "Trace",
    "TripError",
    "Tuning",
    "analyze",
    "campaign",
    "compare_timing",
    "design_loop",
    "doctor",
    "exact_ratio",
    "export",
    "formula_ratio",
    "hil",
    "identify",
    "jitter",
    "load_config",
    "load_run",
    "load_step",
    "load_trace",
    "serve_plant",
    "step",
    "sweep",
    "tune",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(
        __name__,
        {
            "controller.experiments.analyze.analysis": ["analyze"],
            "controller.metrics.response": ["StepMetrics"],
            "controller.config.load": ["load_config"],
            "controller.config.model": ["Config"],
            "controller.runs.export": ["export"],
            "controller.traces.trace": ["Trace", "load_trace"],
            "controller.design.designer": ["Design"],
            "controller.design.formulae": ["exact_ratio", "formula_ratio"],
            "controller.design.redesign": ["design_loop"],
            "controller.errors": ["InputError", "Interrupted", "RefusedError", "TripError"],
            "controller.experiments.campaign": ["campaign"],
            "controller.experiments.doctor.checkup": ["Checkup", "doctor"],
            "controller.experiments.hil": ["HilRig", "hil"],
            "controller.experiments.commissioning.identify": ["identify"],
            "controller.experiments.jitter.measure": ["jitter"],
            "controller.experiments.jitter.compare": ["compare_timing"],
            "controller.experiments.load_step": ["load_step"],
            "controller.experiments.plant": ["serve_plant"],
            "controller.experiments.step": ["step"],
            "controller.experiments.sweep.sweep": ["Sweep", "sweep"],
            "controller.experiments.commissioning.tune": ["tune"],
            "controller.experiments.commissioning.result": ["Identification"],
            "controller.experiments.commissioning.tuning": ["Tuning"],
            "controller.live.axis": ["LiveAxis"],
            "controller.live.status": ["LiveStatus"],
            "controller.runs.run": ["Run", "load_run"],
            "hal.errors": ["SettleError"],
        },
    )
