# A real rig on a Mesa card, here a 5I24 with a 7I48. See docs/mesa.md.
# Every value is an example: put in your own, then run `settle doctor` on this file.
format: 1

loop:
  rate: 40 kHz                # 5 kHz for a card on Ethernet

plant:                        # what the design believes; `settle identify` measures it
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # what your rig can take: start low
  output: 1 V
  travel: [-5 mm, 5 mm]       # without `homing`, from where the slider is at the start
  continuous_current: 0.5 A
  speed: 0.15 m/s             # this counter follows 4.1 million counts a second

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: hostmot2
  address: "0000:00:00.0"     # the card's slot, which `settle doctor` names; on Ethernet, its IPv4 address
  channel: 0
  resolution: 50 nm           # of one count: a quarter of the signal's period
  invert: false
  # index_level: high         # of Z at the index
  # switches: {negative: {pin: 48}, positive: {pin: 49}}   # on a 7I97T, {input: 0} and so on

coil:
  driver: hostmot2
  address: "0000:00:00.0"
  channel: 0                  # wire its enable output to the amplifier: the watchdog acts through it
  daughter_card: 7i48         # 7i48 | 7i33; remove it for a 7I97T

controller:
  law: ipd                    # ipd | smc | observer
  spec:
    settling_time: 0.1 s
    criterion: 5
