# A config to start from, with the main keys of the paper's rig, simulated. Every key is optional.
# A quantity is a bare SI number, or a number with a unit: 1e-5, 10 um, 10µm.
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

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that mark is called; limits.travel is in these coordinates

encoder:
  driver: sim
  resolution: 1 nm

coil:
  driver: sim

sim:                          # what the simulated rig really is
  load: 0 N
  delay: 0 s

controller:
  law: ipd                    # ipd | smc | observer
  spec:                       # `settle design FILE -o FILE` turns this into `gains`
    settling_time: 0.1 s
    criterion: 5              # the band, in percent of the step
    method: formula           # formula (the paper's, 5 % slow) | exact
