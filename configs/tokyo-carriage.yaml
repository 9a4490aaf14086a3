# The University of Tokyo's air-guided stage, simulated, with the encoder on its carriage.
# The motor drives the carriage, and the table swings above it on a leaf spring.
# The model is W. Ohnishi's: github.com/WataruOhnishi/control_benchmark and
# github.com/HoriFujimotoLab/FdiTools, under the MIT licence. It gives b = 2.427 and no mass:
# this one gives that b with settle's default amplifier and motor. The limits are settle's own.
format: 1

plant:                        # what the design believes; `settle tune` can find it
  mass: 3.65884 kg
  drag: 7.6865
  modes:
    - {frequency: 30.47 Hz, damping: 0.0285, gain: 0.498}
    - {frequency: 89.17 Hz, damping: 0.0405, gain: -1.044}
    - {frequency: 298.05 Hz, damping: 0.07, gain: -0.44}

limits:
  output: 2 V

sim:                          # what the simulated rig really is
  mass: 3.65884 kg
  drag: 7.6865
  modes:
    - {frequency: 30.47 Hz, damping: 0.0285, gain: 0.498}
    - {frequency: 89.17 Hz, damping: 0.0405, gain: -1.044}
    - {frequency: 298.05 Hz, damping: 0.07, gain: -0.44}

controller:
  law: observer
  spec:
    settling_time: 0.1 s
    method: exact
