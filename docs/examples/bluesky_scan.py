"""The stage as a motor in a bluesky scan. It needs the `bluesky` extra."""

from bluesky import RunEngine
from bluesky.callbacks import LiveTable
from bluesky.plans import scan

from controller import LiveAxis, Positioner

engine = RunEngine()
detectors = []  # Your own go here.

with LiveAxis(clock="virtual") as axis:  # On a real rig: LiveAxis("rig.yaml", confirm=True)
    axis.enable()
    stage = Positioner(axis, name="x", window="20 nm")
    engine(scan(detectors, stage, -1e-3, 1e-3, 5), LiveTable([stage]))
