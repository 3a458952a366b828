"""Redo the paper's benchmark of bounded policies on real files, for the README's picture.

python -m bench.model.real_curves [PICTURE]    # default: docs/img/real-curves.png

As in the paper, k is 5, there are up to 2,000 flushes, and their lengths are log-normal with σ = 1.
They are a twentieth of the paper's, which changes no ratio. Each insert is a flush of its own, and
each read is of the oldest key, so it probes every file, as the model assumes.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import NormalDist

from PIL import Image

FLUSHES = [100, 250, 500, 1000, 1500, 2000]
LOG_LENGTH = NormalDist(mu=7, sigma=1)
BUCKET_BYTES = 50
WORKLOAD = """
recordcount=1
readproportion=0.5
insertproportion=0.5
updateproportion=0
requestdistribution=uniform
fieldcount=1
fieldlengthdistribution=histogram
"""


def histogram():
    """YCSB's file of field lengths, out to four standard deviations."""
    buckets = int(math.exp(LOG_LENGTH.mean + 4 * LOG_LENGTH.stdev) / BUCKET_BYTES)
    below = [0, *(LOG_LENGTH.cdf(math.log(n * BUCKET_BYTES)) for n in range(1, buckets + 1))]
    rows = (f"{n}\t{round(1e9 * (below[n + 1] - below[n]))}" for n in range(buckets))
    return "\n".join([f"BlockSize\t{BUCKET_BYTES}", *rows])


def main(picture="docs/img/real-curves.png"):
    with tempfile.TemporaryDirectory() as folder:
        workload, lengths = Path(folder, "log-normal-flushes"), Path(folder, "lengths")
        workload.write_text(WORKLOAD)
        lengths.write_text(histogram())
        options = "--policy auto --policy brb --policy bigtable -k 5 --memtable-bytes 1 --seeds 3"
        command = [sys.executable, "-m", "lsmkv", "sweep", workload, *options.split()]
        command += ["-p", f"fieldlengthhistogram={lengths}", "--plot", picture, "--by-flushes"]
        command += ["--vary", "operationcount=" + ",".join(str(2 * n) for n in FLUSHES)]
        subprocess.run(command, check=True)
    # A palette makes the file a third of the size.
    small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(picture, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
