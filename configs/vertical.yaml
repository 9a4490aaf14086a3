# The paper's slider as a vertical axis, simulated: its weight takes 3.6 V, and is not stated.
#
# A real one needs a brake or a counterweight, since a cut drops it: see docs/safety.md.
format: 1

plant:
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

controller:
  law: ipd
  spec: {settling_time: 100 ms, criterion: 5, method: exact}

limits:
  output: 6 V
  travel: 20 mm
  continuous_current: 4 A     # The weight alone takes 2.9 A.

homing:
  method: stop
  direction: negative
  position: -25 mm
  speed: 5 mm/s

sim:
  free: true
  tilt: -90 deg
  position: -25 mm
  counter_starts_at_zero: true
  end_stops: [-25 mm, 25 mm]
  bounce: 0.3
