"""Each kind of measurement, built from SciPy and NumPy and solved by CVXPY. `python restore.py` rewrites restore.json.

Needs: pip install numpy scipy cvxpy
"""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal

RANDOM = np.random.default_rng(3)


def as_matrix(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def blur(kernel, boundary):
    if boundary == "open":
        return lambda w: signal.convolve(w, kernel, "valid", "direct")
    return lambda w: ndimage.convolve(w, kernel, mode={"mirror": "reflect", "wrap": "wrap"}[boundary])


def spectrum(mask):
    return lambda w: np.ascontiguousarray(np.fft.fftshift(np.fft.fft2(w, norm="ortho")) * mask).view(float)


def penalty(w, shape, prior):
    if prior == "trend2":
        return cp.norm1(cp.diff(w, 2))

    def along(axis):
        return as_matrix(lambda x: np.diff(x, axis=axis, append=np.take(x, [-1], axis)), shape) @ w

    differences = cp.vstack([along(axis) for axis in range(len(shape))])
    return cp.sum(cp.norm(differences, axis=0) if prior == "isotropic-tv" else cp.abs(differences))


def case(shape, prior, measure=lambda w: w, masked=False, limits=None, **described):
    clean = 4.0 * (np.indices(shape).sum(axis=0) % 9 > 4) + np.indices(shape)[-1] / 5
    exact = np.atleast_2d(measure(clean))
    y = np.round(exact + 0.3 * RANDOM.standard_normal(exact.shape) * (exact != 0 if "fourier" in described else 1), 3)
    known = RANDOM.random(y.shape) > 0.35 * masked
    w, a = cp.Variable(clean.size), as_matrix(measure, shape)
    objective = 0.5 * cp.sum_squares((a @ w - y.ravel())[known.ravel()]) + 0.2 * penalty(w, shape, prior)
    problem = cp.Problem(cp.Minimize(objective), [w >= limits[0], w <= limits[1]] if limits else [])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    found = {"shape": shape, "prior": prior, "measured": y.reshape(-1, y.shape[-1]), "objective": problem.value}
    extras = {"known": known.reshape(-1, y.shape[-1]) * 1 if masked else None, "range": limits}
    return found | described | {key: value for key, value in extras.items() if value is not None}


def cases():
    for shape, priors, sizes in [
        ((1, 45), ["tv", "trend2"], [(1, 4), (1, 37)]),
        ((9, 12), ["tv", "isotropic-tv"], [(2, 3), (6, 7)]),
    ]:
        for prior, size in zip(priors, sizes, strict=True):
            kernel = np.round(RANDOM.random(size) ** 3 * 5 / np.prod(size), 3)
            kernel[size[0] // 2, size[1] // 3] += 0.5
            yield case(shape, prior, masked=True)
            yield case(shape, prior, limits=[1.0, 4.5])
            for boundary in ("open", "mirror", "wrap"):
                whole = tuple(side + (taps - 1) * (boundary == "open") for side, taps in zip(shape, size, strict=True))
                yield case(whole, prior, blur(kernel, boundary), kernel=kernel, boundary=boundary)
            yield case(shape, prior, blur(kernel, "wrap"), True, [1.0, 4.5], kernel=kernel, boundary="wrap")
            mask = (RANDOM.random(shape) < 0.4) * 1
            mask[shape[0] // 2, shape[1] // 2] = 1
            yield case(shape, prior, spectrum(mask), fourier=mask)
            yield case(shape, prior, spectrum(mask), limits=[1.0, 4.5], fourier=mask)
        matrix = RANDOM.integers(-2, 3, (30, np.prod(shape))) / 8
        yield case(shape, priors[0], lambda w, matrix=matrix: matrix @ w.ravel(), matrix=matrix)
    for prior in ("tv", "isotropic-tv"):
        yield case((4, 5, 6), prior, masked=prior == "tv")


if __name__ == "__main__":
    lines = (json.dumps(one, default=np.ndarray.tolist, separators=(",", ":")) for one in cases())
    Path(__file__).with_name("restore.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
