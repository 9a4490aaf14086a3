"""Draws the manual's plots anew, with its own commands: python -m tests.docs.draw"""

import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

from controller.cli.main import main
from tests.docs.pages import DOCS, commands_in, text_of

PLOTS = {
    "paper/plot.png": "step.png",
    "frozen/plot.png": "tutorial-trip.png",
    "homed/plot.png": "tutorial-home.png",
    "tuning/bode.png": "tutorial-bode.png",
    "tuned/plot.png": "tutorial-tuned.png",
    "held/plot.png": "tutorial-hold.png",
    "motion/scan/plot.png": "scan.png",
    "motion/learned/plot.png": "learning.png",
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for words in commands_in(text_of("tutorial.md")):
            if words[0] != "serve" and "--axis" not in words:  # A server would never return.
                main(words)
        Path("motion").mkdir()
        with chdir("motion"):
            for words in commands_in(text_of("motion.md")):
                main(words)
        for plot, name in PLOTS.items():
            small = Image.open(plot).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
            small.save(DOCS / "images" / name, optimize=True)
