# The slider that the controller under test will find: 3.25 kg, and 8.88 N for each volt.
format: 1
encoder: {driver: sim, resolution: 0.5 um}
