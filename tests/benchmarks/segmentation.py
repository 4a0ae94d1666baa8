"""CPU time of `segment`, beside `breakpoints` in R's strucchange, and on a long series."""

import resource
import shutil
import subprocess
import time

import numpy as np
from timing import report

import aggstudy as ag

R = """y <- scan(file("stdin"), quiet = TRUE); suppressMessages(library(strucchange))
cat(system.time(found <- breakpoints(y ~ 1, h = 150))[1], breakpoints(found, 3)$breakpoints)"""


def steps(n):
    return np.random.default_rng(1).normal(size=n) + np.repeat([0, 2, 1, 3], n // 4)


def seconds(x, repeats, **options):
    start = time.process_time()
    for _ in range(repeats):
        result = ag.segment(x, **options)
    return (time.process_time() - start) / repeats, result.location.values.astype(int).tolist()


def main():
    x = steps(1000)
    ag.segment(x)
    if shutil.which("Rscript"):
        text = "\n".join(map(str, x))
        peer, *breaks = subprocess.check_output(["Rscript", "-e", R], input=text, text=True).split()
        for options in ({"shape": "level", "min_segment": 150}, {}):
            own, found = seconds(x, 10, **options)
            report(f"n = 1,000, {options or 'defaults'}", own, "strucchange", float(peer))
            print(f"  breaks {found}; strucchange {breaks}")
    own, found = seconds(steps(50_000), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"n = 50,000: {own:.1f} s, {peak:.0f} MB for the process, breaks {found}")


if __name__ == "__main__":
    main()
