# What `preset:` fills in. Any key in the config wins over the one here.

# Copley Controls, ASCII Programmer's Guide 16-01196. Only RAM (`r`) is written, never flash.
copley:
  line:
    baud: 115200
    fastest_baud: 115200
    power_up: {baud: 9600, request: "s r0x90 {baud}"}
    request_end: "\r"
    reply_end: "\r"
  encoder:
    request: g r0x32
    reply: v {count}
  coil:
    request: s r0x02 {code}
    reply: ok
    amperes_per_code: 10 mA
    codes: [-32767, 32767]
    setup:
      - {send: s r0x6a 0, expect: ok}  # no current ramp
    enable:
      - {send: g r0xa4, expect: v 0}  # no latched fault, in spite of which the next is `ok`
      - {send: s r0x24 1, expect: ok}  # programmed current mode
    disable:
      - {send: s r0x24 0, expect: ok}
      - {send: g r0x24, expect: v 0}  # an `ok` may be left over from an earlier request
    peak: {send: g r0x21, expect: "v {code}"}
    continuous: {send: g r0x22, expect: "v {code}"}
    offset: {send: g r0xae, expect: "v {code}"}
    status:
      send: g r0xa0
      expect: v {code}
      bits:
        - {bit: 11, means: its enable input is not active}
        - {bit: 15, means: its output stage is off}

# US Digital, QSB Command List 1.28.
qsb:
  line:
    baud: 230400
    fastest_baud: 256000
    request_end: "\r"
    reply_end: "!"
  encoder:
    request: R0E
    reply: r0E{count:08X}
    setup:
      - {send: W150, expect: w1500000000}  # replies without spaces, time stamp or line end
      - {send: W0000, expect: w0000000000}  # quadrature
      - {send: W0303, expect: w0300000003}  # ×4, free-running: as delivered it wraps at 500
      - {send: W04000, expect: w0400000000}  # counting, and upwards
