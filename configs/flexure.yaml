# A simulated flexure stage: 0.2 kg on a 40 Hz spring with a damping of 0.01.
format: 1

plant:                        # what the design believes; `settle tune` can find it
  mass: 0.2 kg
  stiffness: 12633 N/m
  drag: 1.005

limits:
  output: 2 V
  travel: 0.5 mm

sim:                          # what the simulated rig really is
  mass: 0.2 kg
  stiffness: 12633 N/m
  drag: 1.005

controller:
  law: observer
  spec:
    settling_time: 20 ms
    method: exact
