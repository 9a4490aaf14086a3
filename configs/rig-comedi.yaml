# A real rig on one Comedi card, here an NI M-series (62xx). See docs/daq.md.
# Every value is an example: put in your own, then run `settle doctor` on this file.
format: 1

loop:
  rate: 40 kHz

plant:                        # what the design believes; `settle identify` measures it
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # what your rig can take: start low
  output: 1 V
  travel: [-5 mm, 5 mm]       # without `homing`, from where the slider is at the start
  continuous_current: 0.5 A
  speed: 0.15 m/s             # an M-series counter follows 40 million counts a second

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: comedi
  device: /dev/comedi0
  resolution: 5 nm            # of one count: a quarter of the signal's period (Sensoray 626: all)
  invert: false
  # subdevice: 11             # the first counter, unless stated
  # channel: 0                # which counter, on a Sensoray card
  a: 8                        # PFI lines, on an M-series card only
  b: 10
  # switches: {negative: {channel: 2}, positive: {channel: 3}}   # high when pressed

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
