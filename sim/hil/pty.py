"""A pseudo-terminal that can be unplugged."""

import os
import tty


class Pty:
    """`port` is for the host, and `descriptor` for the device."""

    def __init__(self) -> None:
        # Holding the host's end too keeps ours alive between hosts.
        self.descriptor, self.hosts_end = os.openpty()
        tty.setraw(self.hosts_end)
        os.set_blocking(self.descriptor, False)
        self.port = os.ttyname(self.hosts_end)

    def unplug(self) -> None:
        """Until `close`, no other terminal is given its name, for the host to open by mistake."""
        if self.descriptor >= 0:
            os.close(self.descriptor)
            self.descriptor = -1

    def close(self) -> None:
        self.unplug()
        if self.hosts_end >= 0:
            os.close(self.hosts_end)
            self.hosts_end = -1
