# A Copley amplifier on RS-232, which reads the encoder and drives the coil. See docs/ascii.md.
# Put in your own port, plant, resolution and limits, then run `settle doctor` on this file.
format: 1

loop:
  rate: 500 Hz                # one request and its reply must fit in a period

plant:
  mass: 3.25 kg
  amplifier_gain: 1 A/V       # the drive is commanded in amperes, so let 1 V stand for 1 A
  force_constant: 11.1 N/A

limits:
  output: 2 V                 # that is, 2 A
  travel: [-20 mm, 20 mm]
  continuous_current: 1 A

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: ascii
  preset: copley              # or qsb, for a US Digital QSB on a port of its own
  port: /dev/ttyUSB0
  resolution: 50 nm

coil:
  driver: ascii
  preset: copley              # 10 mA a code: it suits steps of a millimetre or more
  port: /dev/ttyUSB0

controller:
  law: ipd
  spec:
    settling_time: 0.5 s      # the link's delay rules out the paper's 0.1 s
    criterion: 5
