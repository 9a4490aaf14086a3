#!/usr/bin/python3 -I
"""In place of LinuxCNC's screen: switch on, home, and say where it believes the slider to be."""

import json
import time
from pathlib import Path

import linuxcnc

import hal

command, status = linuxcnc.command(), linuxcnc.stat()
for state in (linuxcnc.STATE_ESTOP_RESET, linuxcnc.STATE_ON):
    command.state(state)
    command.wait_complete()
command.home(0)
for _ in range(600):
    time.sleep(0.1)
    status.poll()
    if status.homed[0]:
        break
time.sleep(2)
status.poll()
component, encoder = hal.component("screen"), "hm2_7i97.0.encoder.00"
command.state(linuxcnc.STATE_OFF)
found = {
    "homed": bool(status.homed[0]),
    "position_mm": status.joint_actual_position[0],
    "index_count": hal.get_value(f"{encoder}.rawcounts") - hal.get_value(f"{encoder}.count"),
}
command.wait_complete()
Path("homed.json").write_text(json.dumps(found))
