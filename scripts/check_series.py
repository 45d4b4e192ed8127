"""Holds `cosparse denoise` to CVXPY's objective on four real series. Usage: check_series.py FOLDER"""

import io
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from scipy import sparse

SERIES = [
    ("well_log.csv", "value", "tv", 20_000),
    ("nile.csv", "volume", "tv", 500),
    ("coriell_gm05296.csv", "log2ratio", "tv", 0.5),
    ("sp500.csv", "log_close", "trend2", 50),
]

print("| File | Prior | λ | Objective ÷ CVXPY's − 1 | Whole command |\n|---|---|---|---|---|")
for name, column, prior, lam in SERIES:
    flags, started = ["--column", column, "--prior", prior, "--lambda", str(lam)], time.perf_counter()
    command = ["target/release/cosparse", "denoise", str(Path(sys.argv[1]) / name), *flags]
    output = subprocess.run(command, check=True, capture_output=True).stdout
    seconds, table = time.perf_counter() - started, pd.read_csv(io.BytesIO(output))
    y, taps = table[column].to_numpy(float), [-1.0, 1.0] if prior == "tv" else [1.0, -2.0, 1.0]
    d = lam * sparse.diags(taps, range(len(taps)), shape=(len(y) + 1 - len(taps), len(y))).T
    unit = y.std()
    theirs = unit * peers.cvxpy_denoiser(d / unit, len(y), tol_gap_abs=1e-12, tol_gap_rel=1e-12)(y / unit)
    ours, reference = (
        0.5 * np.sum((w - y) ** 2) + np.abs(d.T @ w).sum() for w in (table["denoised"].to_numpy(), theirs)
    )
    print(f"| `{name}` | {prior} | {lam} | {ours / reference - 1:.0e} | {1000 * seconds:.0f} ms |")
    if abs(ours / reference - 1) > 1e-6:
        raise SystemExit(f"{name}: the objectives differ by more than 1e-6")
