"""The inputs, the clock and the wording that the benchmarks share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from peers import Array

PROGRAM = "target/release/cosparse"
Row = tuple[str, str, str]


def pairs(count: int, length: int) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    breaks = random.integers(0, length, (count, 1, 4))
    piece = (np.arange(length)[None, :, None] >= breaks).sum(axis=2) % 4
    clean = np.take_along_axis(random.uniform(0, 10, (count, 4)), piece, axis=1)
    return clean + random.normal(0, 0.5, clean.shape), clean


def near_tv(length: int) -> tuple[Array, float]:
    """A dense dictionary, and its step size."""
    shake = np.random.default_rng(1).normal(0, 0.1 / length**0.5, (length, length))
    d = 0.8 * (np.roll(np.eye(length), 1, axis=0) - np.eye(length)) + shake
    return d, float(0.95 / np.linalg.norm(d, 2) ** 2)


def picture(height: int, width: int) -> Array:
    random = np.random.default_rng(0)
    blocks = np.kron(random.uniform(40, 215, (height // 24 + 1, width // 24 + 1)), np.ones((24, 24)))
    return np.asarray(blocks[:height, :width] + random.normal(0, 25, (height, width)))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def versus(ours: float, **theirs: float) -> str:
    return "; ".join(f"{name} {duration(seconds)} ({seconds / ours:.3g} ×)" for name, seconds in theirs.items())


def command(folder: Path, line: str, program: str = PROGRAM) -> tuple[float, str]:
    """Seconds and peak memory of the program, from a small parent, whose own size a child's peak includes."""
    watcher = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    watcher += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    started = time.perf_counter()
    arguments = [sys.executable, "-S", "-c", watcher, str(Path(program).resolve()), *line.split()]
    kilobytes = int(subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
    seconds = time.perf_counter() - started
    return seconds, f"{duration(seconds)}, {kilobytes * 1024 / 1e6:.0f} MB"
