# The paper's sliding-mode experiment with the 2 % criterion, on the simulated rig.
# The paper gives no limits, encoder or DAC: those are settle's defaults.
format: 1

loop:
  rate: 40 kHz

plant:                        # what the design believes
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # what the rig can take; a real rig must state these three
  output: 10 V
  travel: [-20 mm, 20 mm]
  continuous_current: 2 A

encoder:
  driver: sim
  resolution: 1 nm

coil:
  driver: sim

sim:                          # what the simulated rig really is
  load: 0 N
  delay: 0 s

controller:
  law: smc                    # ipd | smc | observer
  spec:                       # `settle design FILE -o FILE` turns this into `gains`
    settling_time: 0.1 s
    criterion: 2              # the band, in percent of the step
    method: formula           # formula (the paper's, 5 % slow) | exact
  gains:
    tc: 0.008928571
    ki: 28.0
    k: 20000.0
