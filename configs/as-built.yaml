# The paper's rig as built, simulated: tilted, rubbing, humming, and lying on its end stop.
#
#   settle home configs/as-built.yaml --clock virtual
#   settle tune configs/as-built.yaml --clock virtual -o tuned.yaml
#   settle step tuned.yaml --clock virtual --size 50um
format: 1

plant:                        # What the data sheets say. `settle tune` measures the truth.
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

controller:
  law: ipd
  spec: {settling_time: 100 ms, criterion: 5}

limits:
  output: 2 V
  travel: 20 mm
  continuous_current: 2 A

homing:
  method: stop
  direction: negative
  position: -25 mm            # what that stop is called
  speed: 5 mm/s

sim:                          # What the rig really is.
  mass: 4.6 kg                # with its payload
  free: true
  tilt: -1 mrad
  position: -25 mm
  counter_starts_at_zero: true
  end_stops: [-25 mm, 25 mm]
  stop_stiffness: 200000 N/m
  bounce: 0.3
  friction: {force: 10 mN, distance: 50 um}    # the cable
  sticking: 2 mN
  amplifier_lag: 100 us
  amplifier_offset: 1 mV
  dead_band: 1 mV
  hum: {amplitude: 10 mN, frequency: 50 Hz}
  cyclic_error: {amplitude: 20 nm, period: 4 um}
