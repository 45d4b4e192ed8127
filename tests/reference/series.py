"""Series with gaps, weights and uneven times, solved by CVXPY. `python series.py` rewrites series.json.

Needs: pip install numpy cvxpy
"""

import json
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

Array = np.ndarray
LENGTH = 200


def differences(places: Array, order: int) -> Array:
    """By the recursion of Tibshirani (2014)."""
    d = np.diff(np.eye(len(places)), axis=0)
    for k in range(1, order):
        d = np.diff((k / (places[k:] - places[:-k]))[:, None] * d, axis=0)
    return d


def least(y: Array, weights: Array, analysis: Array) -> float:
    w = cp.Variable(len(y))
    problem = cp.Problem(cp.Minimize(0.5 * weights @ cp.square(w - y) + cp.norm1(analysis @ w)))
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    assert problem.status == "optimal"
    return float(problem.value)


def case(seed: int, spacing: str, weighted: bool) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    steps = {"even": np.ones(LENGTH), "ticks": rng.choice([1, 1, 1, 30], LENGTH), "random": rng.exponential(5, LENGTH)}
    times = np.cumsum(np.round(steps[spacing] + 0.01, 2)).round(2)
    weights = np.round(np.exp(rng.normal(2, 1.5, LENGTH)) + 0.01, 2) if weighted else np.ones(LENGTH)
    share = times / times[-1]
    y = np.round(10 * np.sin(7 * share) + 5 * (share > 0.3) + rng.standard_normal(LENGTH) / np.sqrt(weights), 2)
    weights[rng.random(LENGTH) < 0.05] = 0
    weights[:3] = weights[100 : 100 + LENGTH // 10] = weights[-8:] = 0
    places, identity = times / np.median(np.diff(times)), np.eye(LENGTH)
    priors = {name: differences(places, k) for k, name in enumerate(["tv", "trend2", "trend3"], 1)}
    priors["circular-tv"] = np.roll(identity, 1, axis=1) - identity
    objectives = [(name, lam, least(y, weights, lam * d)) for name, d in priors.items() for lam in (0.3, 10, 1000)]
    return {"times": times, "values": y, "weights": weights, "objectives": objectives}


def with_filters(case: dict[str, Any]) -> dict[str, Any]:
    filters = np.array([[0.1, -2, 2.1, 0, -0.2], [0.5, -0.4, -1, 0.9, 0.1]])
    shifts = [np.eye(LENGTH - 4, LENGTH, tap) for tap in range(5)]
    analysis = np.vstack([sum(weight * shift for weight, shift in zip(f, shifts, strict=True)) for f in filters])
    return case | {"filters": filters, "by_filters": least(case["values"], case["weights"], analysis)}


if __name__ == "__main__":
    kinds = [("even", False), ("even", True), ("ticks", False), ("random", True)]
    cases = [with_filters(case(seed, *kind)) for seed, kind in enumerate(kinds)]
    lines = [json.dumps(case, default=np.ndarray.tolist, separators=(",", ":")) for case in cases]
    Path(__file__).with_name("series.json").write_text("[" + ",\n".join(lines) + "]\n")
