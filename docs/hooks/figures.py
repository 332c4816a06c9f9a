"""Run the manual's examples, and save the last figure of each block that an image follows."""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

BLOCK = re.compile(r"(?ms)^```python\n(.*?)^```\n(?:\n!\[[^\n]*\]\((.*?)\))?")

plt.switch_backend("agg")
for page in [Path(name).resolve() for name in sys.argv[1:]]:
    blocks, names = BLOCK.findall(page.read_text(encoding="utf-8")), {}
    while blocks and not blocks[-1][1]:
        blocks.pop()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, image in blocks:
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, names)
            if image:
                plt.gcf().savefig(page.parent / image, dpi=110)
            plt.close("all")
