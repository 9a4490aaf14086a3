format: 1
loop:
  rate: 500.0
controller:
  spec:
    settling_time: 0.3
    criterion: 2.0
    method: exact
  law: ipd
  gains:
    kp: 711.6928
    ki: 6039.789
    kd: 27.95388
