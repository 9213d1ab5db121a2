"""The peak memory of reading a large CSV file, beside pandas."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Row

ROWS = 1_000_000  # of 28 bytes each
TARGET_GB = 0.6
# Linux's high-water mark. ru_maxrss would start from that of the parent process.
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def _peak_gb(module, function, path):
    """The most memory that a new process holds, with its imports, while it reads the file."""
    script = f"import {module}; assert len({module}.{function}({str(path)!r})) == {ROWS}; {PEAK}"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return int(run.stdout) * 1024 / 1e9


def memory(_data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "demand.csv"
        with path.open("w") as file:
            file.write("item,low,mode,high\n")
            for i in range(ROWS):
                mode = 200 + i % 700
                file.write(f"G{i:06},{mode - 9}.25,{mode}.5,{mode + 9}.75\n")
        megabytes = path.stat().st_size / 1e6
        ours = _peak_gb("pyomo_fuzzy", "read_table", path)
        theirs = _peak_gb("pandas", "read_csv", path)
    yield Row(
        f"Peak memory of `read_table` on a CSV of {megabytes:.0f} MB",
        "`pandas.read_csv`",
        f"{ours / theirs:.1f}× ({ours:.2f} GB)",
        f"< {TARGET_GB} GB",
        ours < TARGET_GB,
    )
