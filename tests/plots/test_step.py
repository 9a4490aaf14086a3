import re
from pathlib import Path

import controller


def test_the_plot_reads_the_samples_without_keeping_them_mapped():
    run = controller.step(clock="virtual", duration=10, out="run")
    name = re.escape(str((run.folder / "samples.npy").resolve()))
    resident_kb = re.search(rf"{name}\n.*?Rss: +(\d+)", Path("/proc/self/smaps").read_text(), re.S)
    assert (run.folder / "plot.png").exists()
    assert 1024 * int(resident_kb[1]) < run.samples.nbytes / 2
