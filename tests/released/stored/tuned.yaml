format: 1
loop:
  rate: 500
controller:
  spec:
    settling_time: 0.4
    method: exact
  gains:
    kp: 277.0239
    ki: 1466.759
    kd: 17.44032
plant:
  mass: 3.25 kg
  delay: 0 us
sim:
  mass: 3.25 kg
