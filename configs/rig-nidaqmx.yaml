# A real rig on one NI-DAQmx card, here an X-series (PCIe-63xx). See docs/daq.md.
# Every value is an example: put in your own, then run `settle doctor` on this file.
format: 1

loop:
  rate: 40 kHz                # of the card's clock, which paces the loop

plant:                        # what the design believes; `settle identify` measures it
  mass: 3.25 kg
  amplifier_gain: 0.8 A/V
  force_constant: 11.1 N/A

limits:                       # what your rig can take: start low
  output: 1 V
  travel: [-5 mm, 5 mm]       # without `homing`, from where the slider is at the start
  continuous_current: 0.5 A
  speed: 0.15 m/s             # below the resolution times the counts a second that the card follows

# homing:                     # for a slider that is not centred and level at the start: docs/homing.md
#   method: stop              # stop | switch | index
#   direction: negative
#   position: -25 mm          # what that place is called; limits.travel is in these coordinates

encoder:
  driver: nidaqmx
  counter: Dev1/ctr0
  resolution: 5 nm            # of one count: a quarter of the signal's period
  invert: false
  a: PFI8                     # leave both out for the counter's usual terminals
  b: PFI10
  # switches: {negative: {line: Dev1/port1/line2}, positive: {line: Dev1/port1/line3}}   # not the enable's port

coil:
  driver: nidaqmx
  output: Dev1/ao0
  range: 10 V
  timing: hardware            # hardware | software (for USB and CompactDAQ, at a lower rate)
  enable:                     # the amplifier's enable input; pull it to "off" with a resistor
    line: Dev1/port0/line1
    active_low: false
    watchdog: 50 ms           # without a write for this long, the card switches the line off

controller:
  law: ipd                    # ipd | smc | observer
  spec:
    settling_time: 0.1 s
    criterion: 5
