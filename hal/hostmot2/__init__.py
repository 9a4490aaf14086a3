"""Mesa's FPGA cards with the HostMot2 firmware, on PCI or Ethernet."""
