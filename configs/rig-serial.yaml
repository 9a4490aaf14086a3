# A microcontroller on a serial port that speaks docs/serial-protocol.md. Replace every value with your rig's.
# Rehearse it without the rig:  settle hil rig-serial.yaml --link serial --baud 1000000 --size "1 mm"
# Check it with the coil off:   settle doctor rig-serial.yaml
format: 1

loop:
  rate: 1 kHz                 # what full-speed USB carries; a UART needs 200 baud for each Hz

plant:
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # a real rig has no defaults for these three
  output: 1 V                 # start low
  travel: [-20 mm, 20 mm]     # without `homing`, from where the counter is zero
  continuous_current: 1 A

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: serial
  port: /dev/ttyACM0          # a name under /dev/serial/by-id/ stays the same after a replug
  baud: 1000000               # the firmware's BAUD; for a board with native USB, what it really carries
  resolution: 50 nm           # per count, after interpolation and x4
  invert: false
  boot_time: 5 s              # how long to wait for a board that restarts when the port is opened

coil:
  driver: serial
  port: /dev/ttyACM0          # the same port, or a second board's (then give it a `baud` too)
  watchdog: 50 ms             # with no command for this long, the device switches the coil off
  invert: false

controller:
  law: ipd
  spec:
    settling_time: 0.25 s     # slow enough for a few milliseconds of delay
    criterion: 5
