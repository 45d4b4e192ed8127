"""Every measurement with every penalty, solved by CVXPY. `python grid.py` rewrites grid.json.

Needs: pip install numpy cvxpy
"""

import json
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

Array = np.ndarray
Parts = dict[str, Any]


def solve(d: Array, y: Array, parts: Parts) -> tuple[Array, list[float]]:
    """Each signal's minimiser and least objective."""
    estimates, objectives = [], []
    for index, measured in enumerate(y):
        w = cp.Variable(len(d))
        residual = (parts["matrix"] @ w if "matrix" in parts else w) - measured
        weights = parts["weights"][index % len(parts["weights"])] if "weights" in parts else np.ones(len(measured))
        if "groups" in parts:
            penalty = sum(cp.norm(d[:, parts["groups"] == label].T @ w) for label in np.unique(parts["groups"]))
        else:
            penalty = parts.get("bounds", np.ones(d.shape[1])) @ cp.abs(d.T @ w)
        limits = [w >= parts["range"][0], w <= parts["range"][1]] if "range" in parts else []
        problem = cp.Problem(cp.Minimize(0.5 * weights @ cp.square(residual) + penalty), limits)
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        estimates.append(w.value)
        objectives.append(problem.value)
    return np.array(estimates), objectives


def cases(seed: int, p: int, m: int, shake: float) -> Parts:
    """With `shake` 0, D is total variation, whose minimiser across a gap is not unique."""
    rng, n, rows = np.random.default_rng(seed), 2, 3 * p // 4
    differences = np.roll(np.eye(p), 1, axis=0) - np.eye(p)
    d = np.round(0.6 * differences[:, np.arange(m) % p] + shake * rng.standard_normal((p, m)), 3)
    clean = np.round(np.repeat(5 * rng.random((n, 4)), p // 4, axis=1), 3)
    matrix = np.round(rng.standard_normal((rows, p)) / np.sqrt(p / 4), 2)
    gaps = np.round(rng.uniform(0.3, 3, (n, p)), 2) * (rng.random((n, p)) > 0.15)
    gaps[:, p // 5 : p // 5 + p // 10 + 1] = 0
    uneven = np.round(rng.uniform(0.3, 3, (1, rows)), 2) * (np.arange(rows) != 2)
    limits = np.round(np.quantile(clean, [0.2, 0.8]) + [0.3, -0.3], 2)
    measurements: dict[str, Parts] = {
        "identity": {},
        "range": {"range": limits},
        "weights": {"weights": gaps},
        "weights in a range": {"weights": gaps, "range": limits},
        "matrix": {"matrix": matrix},
        "weighted matrix in a range": {"matrix": matrix, "weights": uneven, "range": limits},
    }
    penalties: dict[str, Parts] = {
        "l1": {},
        "bounds": {"bounds": np.round(rng.uniform(0.2, 2, m), 2)},
        "groups": {"groups": np.arange(m) * 2 // 5},
    }
    direction, grid = np.round(rng.standard_normal((p, m)), 2), []
    for measurement, sensing in measurements.items():
        exact = clean @ sensing["matrix"].T if "matrix" in sensing else clean
        y = np.round(exact + 0.5 * rng.standard_normal(exact.shape), 3)
        for penalty, charge in penalties.items():
            parts = sensing | charge
            estimates, objectives = solve(d, y, parts)
            case = {"name": f"{measurement}, {penalty}", **parts, "measured": y, "objectives": objectives}
            if shake:
                h = 1e-4
                above, below = (0.5 * ((solve(d + s * direction, y, parts)[0] - clean) ** 2).sum() / n for s in (h, -h))
                case |= {"denoised": estimates, "slope": (above - below) / (2 * h)}
            grid.append(case)
    shared = {"dictionary": d, "direction": direction} if shake else {}
    return {"clean": clean, **shared, "cases": grid}


if __name__ == "__main__":
    small, long = cases(1, 12, 14, 0.1), cases(2, 40, 39, 0)
    text = json.dumps({"small": small, "long": long}, default=np.ndarray.tolist, separators=(",", ":"))
    Path(__file__).with_name("grid.json").write_text(text.replace('{"name"', '\n{"name"') + "\n")
