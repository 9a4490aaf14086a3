"""An emulated Mesa card in front of the simulated rig.

It takes no register's number or bit from the driver, so that a slip in one is not made in both.
"""
