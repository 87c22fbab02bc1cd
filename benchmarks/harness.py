"""Running a measurement in a process of its own, and printing the results as a table."""

import os
import subprocess
import time
from typing import NamedTuple


class Measurement(NamedTuple):
    numbers: list[float]  # the last line that the process printed
    wall: float
    megabytes: float


def measure(command, **environment):
    started = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(command, text=True, env=os.environ | environment, **pipes)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - started
    if status:
        raise RuntimeError(f"{command} failed:\n{output}")
    numbers = [float(word) for word in output.strip().splitlines()[-1].split()]
    return Measurement(numbers, wall, usage.ru_maxrss / 1024)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
