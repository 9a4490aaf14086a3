"""settle: design, run and judge a position loop. docs/python.md describes this API."""

from typing import TYPE_CHECKING

from hal.exports import lazy_exports

if TYPE_CHECKING:
    from controller.axis.live import LiveAxis as LiveAxis
    from controller.axis.positioner import Positioner as Positioner
    from controller.axis.status import LiveStatus as LiveStatus
    from controller.config.load import load_config as load_config
    from controller.config.model import Config as Config
    from controller.design.designer import Design as Design
    from controller.design.formulae import exact_ratio as exact_ratio
    from controller.design.formulae import formula_ratio as formula_ratio
    from controller.design.redesign import design_loop as design_loop
    from controller.experiments.analyze.analysis import analyze as analyze
    from controller.experiments.campaign import campaign as campaign
    from controller.experiments.commissioning.identify import identify as identify
    from controller.experiments.commissioning.recorded.result import (
        TraceIdentification as TraceIdentification,
    )
    from controller.experiments.commissioning.result import Identification as Identification
    from controller.experiments.commissioning.tune import tune as tune
    from controller.experiments.commissioning.tuning import Tuning as Tuning
    from controller.experiments.doctor.checkup import Checkup as Checkup
    from controller.experiments.doctor.checkup import doctor as doctor
    from controller.experiments.follow import follow as follow
    from controller.experiments.hil import HilRig as HilRig
    from controller.experiments.hil import hil as hil
    from controller.experiments.hold import hold as hold
    from controller.experiments.home import home as home
    from controller.experiments.jitter.compare import compare_timing as compare_timing
    from controller.experiments.jitter.measure import jitter as jitter
    from controller.experiments.load_step import load_step as load_step
    from controller.experiments.move import move as move
    from controller.experiments.plant import serve_plant as serve_plant
    from controller.experiments.qualify.qualify import qualify as qualify
    from controller.experiments.step import step as step
    from controller.experiments.sweep.sweep import Sweep as Sweep
    from controller.experiments.sweep.sweep import sweep as sweep
    from controller.metrics.response import StepMetrics as StepMetrics
    from controller.runs.export import export as export
    from controller.runs.run import Run as Run
    from controller.runs.run import load_run as load_run
    from controller.support.errors import InputError as InputError
    from controller.support.errors import Interrupted as Interrupted
    from controller.support.errors import RefusedError as RefusedError
    from controller.support.errors import TripError as TripError
    from controller.systems.law import Law as Law
    from controller.systems.law import Poles as Poles
    from controller.systems.law import Signals as Signals
    from controller.systems.law import UnreachableError as UnreachableError
    from controller.systems.linear import Linear as Linear
    from controller.systems.linear import Plant as Plant
    from controller.systems.linear import StateSpace as StateSpace
    from controller.traces.trace import Trace as Trace
    from controller.traces.trace import load_trace as load_trace
    from hal.errors import SettleError as SettleError
else:
    _HOMES = {
        "controller.config.load": ["load_config"],
        "controller.config.model": ["Config"],
        "controller.design.designer": ["Design"],
        "controller.design.formulae": ["exact_ratio", "formula_ratio"],
        "controller.design.redesign": ["design_loop"],
        "controller.support.errors": ["InputError", "Interrupted", "RefusedError", "TripError"],
        "controller.experiments.analyze.analysis": ["analyze"],
        "controller.experiments.campaign": ["campaign"],
        "controller.experiments.commissioning.identify": ["identify"],
        "controller.experiments.commissioning.recorded.result": ["TraceIdentification"],
        "controller.experiments.commissioning.result": ["Identification"],
        "controller.experiments.commissioning.tune": ["tune"],
        "controller.experiments.commissioning.tuning": ["Tuning"],
        "controller.experiments.doctor.checkup": ["Checkup", "doctor"],
        "controller.experiments.follow": ["follow"],
        "controller.experiments.hil": ["HilRig", "hil"],
        "controller.experiments.hold": ["hold"],
        "controller.experiments.home": ["home"],
        "controller.experiments.jitter.compare": ["compare_timing"],
        "controller.experiments.jitter.measure": ["jitter"],
        "controller.experiments.load_step": ["load_step"],
        "controller.experiments.move": ["move"],
        "controller.experiments.plant": ["serve_plant"],
        "controller.experiments.qualify.qualify": ["qualify"],
        "controller.experiments.step": ["step"],
        "controller.experiments.sweep.sweep": ["Sweep", "sweep"],
        "controller.systems.law": ["Law", "Poles", "Signals", "UnreachableError"],
        "controller.systems.linear": ["Linear", "Plant", "StateSpace"],
        "controller.axis.live": ["LiveAxis"],
        "controller.axis.positioner": ["Positioner"],
        "controller.axis.status": ["LiveStatus"],
        "controller.metrics.response": ["StepMetrics"],
        "controller.runs.export": ["export"],
        "controller.runs.run": ["Run", "load_run"],
        "controller.traces.trace": ["Trace", "load_trace"],
        "hal.errors": ["SettleError"],
    }
    __all__ = sorted(name for names in _HOMES.values() for name in names)
    __getattr__ = lazy_exports(__name__, _HOMES)
