"""Cards with a Comedi driver, through comedilib."""
