# A real rig of two devices: an encoder on a serial link, and a coil on a Comedi card.
# Any encoder block goes with any coil block. See docs/daq.md and docs/serial-protocol.md.
# Every value is an example: put in your own, then run `settle doctor` on this file.
format: 1

loop:
  rate: 2 kHz                 # the link sets the limit: it needs 200 baud for each hertz

plant:                        # what the design believes; `settle identify` measures it
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # what your rig can take: start low
  output: 1 V
  travel: [-5 mm, 5 mm]       # without `homing`, from where the device's count is 0
  continuous_current: 0.5 A
  speed: 0.1 m/s              # below the resolution times the counts a second that the board follows

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: serial
  port: /dev/ttyACM0          # a name under /dev/serial/by-id/ stays the same
  baud: 921600
  resolution: 5 nm            # of one count
  invert: false

coil:
  driver: comedi
  device: /dev/comedi0
  channel: 0                  # of the first analog output, unless `subdevice` is stated
  range: 10 V                 # the narrowest range that spans this both ways is used
  enable:                     # the amplifier's enable input; pull it to "off" with a resistor
    channel: 1                # of the first digital subdevice, unless `subdevice` is stated
    active_low: false         # true if 0 V on the pin enables, as a Sensoray 626 needs

controller:
  law: ipd                    # ipd | smc | observer
  spec:
    settling_time: 0.1 s
    criterion: 5
