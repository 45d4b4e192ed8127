"""How well the defaults do on series: beside the best λ, and beside no denoising at all.

Usage: check_noise.py [FIRST_SEED], with the Python package installed.
"""

import sys
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import cosparse
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]
Random = np.random.Generator
LENGTH, JUMPS, SEEDS = 3000, 25, 12
FIRST = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000


def levels(random: Random, length: int = LENGTH, jumps: int = JUMPS) -> Array:
    places = np.sort(random.choice(length, jumps, replace=False))
    return 10 * random.random(jumps + 1)[np.searchsorted(places, np.arange(length))]


def ramps(random: Random, length: int = LENGTH, knots: int = JUMPS) -> Array:
    return np.interp(np.arange(length), np.sort(length * random.random(knots)), 10 * random.random(knots))


def white(clean: Array, random: Random, sigma: float = 1) -> Array:
    return clean + sigma * random.standard_normal(len(clean))


def correlated(clean: Array, random: Random, sigma: float = 1, rho: float = 0.8) -> Array:
    noise = random.standard_normal(len(clean))
    for at in range(1, len(noise)):
        noise[at] = rho * noise[at - 1] + np.sqrt(1 - rho**2) * noise[at]
    return clean + sigma * noise


def spiky(clean: Array, random: Random, sigma: float = 1) -> Array:
    heights = sigma * random.choice([-1.0, 1.0], len(clean)) * random.uniform(8, 20, len(clean))
    return white(clean, random, sigma) + np.where(random.random(len(clean)) < 0.02, heights, 0)


def gappy(clean: Array, random: Random, sigma: float = 1) -> Array:
    is_gap = (random.random(len(clean)) < 0.05) | (np.arange(len(clean)) // 60 == 20)
    return np.where(is_gap, np.nan, white(clean, random, sigma))


def rounded(clean: Array, random: Random, step: float = 1) -> Array:
    return np.asarray(step * np.round(white(clean, random, 0.3 * step) / step))


def counted(clean: Array, random: Random, sigma: float) -> Array:
    """Counts times a gain, which have this σ at 5 above the lowest level."""
    gain, offset = sigma**2 / 5, clean.min() - 0.5
    return np.asarray(offset + gain * random.poisson((clean - offset) / gain))


def smooth(random: Random, length: int) -> Array:
    curve = ndimage.gaussian_filter1d(random.standard_normal(length), 2 * 20 ** random.random(), mode="wrap")
    return np.asarray(5 + 2 * curve / curve.std())


def walk(random: Random, length: int) -> Array:
    return np.asarray(random.choice([0.1, 0.3, 1]) * random.standard_normal(length).cumsum())


def cycles(random: Random, length: int) -> Array:
    """A sine wave or a repeating pattern, which may ride on levels."""
    wave = 3 * np.sin(2 * np.pi * np.arange(length) / (3 * 20 ** random.random()))
    pattern = np.resize(random.normal(0, 3, random.choice([4, 7, 12, 24])), length)
    return (wave if random.random() < 0.5 else pattern) + random.integers(2) * levels(random, length, length // 100)


def peaks(random: Random, length: int) -> Array:
    centres = random.uniform(0, length, length // random.choice([40, 100]))
    shapes = np.exp(-0.5 * ((np.arange(length)[:, None] - centres) / random.uniform(0.5, 4)) ** 2)
    return np.asarray(shapes @ random.uniform(2, 20, len(centres)))


def distance(values: Array, clean: Array) -> float:
    return float(np.sqrt(np.nanmean((values - clean) ** 2)))


def error(noisy: Array, clean: Array, **options: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return distance(cosparse.denoise(noisy, **options), clean)


def beside_best_lambda() -> None:
    kinds: list[tuple[str, Callable[[Array, Random], Array], dict[str, Any]]] = [
        ("white, σ = 1", white, {}),
        ("σ = 0.3, rounded to whole numbers", rounded, {}),
        ("5% gaps, and one of 60 samples", gappy, {}),
        ("2% spikes of 8 to 20 σ", spiky, {"outliers": True}),
        ("Poisson, means 2 to 302", lambda clean, random: random.poisson(clean).astype(float), {"noise": "poisson"}),
        ("AR(1), ρ = 0.3", lambda clean, random: correlated(clean, random, 1, 0.3), {}),
        ("AR(1), ρ = 0.8", correlated, {}),
    ]
    print(
        "| Noise | `tv` on levels | `trend2` on ramps | No prior named, on levels | On ramps |\n|---|---|---|---|---|"
    )
    for name, measure, options in kinds:
        totals = np.zeros((2, 3))
        for total, prior, draw, octaves in zip(
            totals, ["tv", "trend2"], [levels, ramps], [range(-8, 40), range(8, 64)], strict=True
        ):
            for random in map(np.random.default_rng, range(FIRST, FIRST + SEEDS)):
                clean = 2 + 3 * draw(random) ** 2 if name.startswith("Poisson") else draw(random)
                noisy = measure(clean, random)
                best = min(error(noisy, clean, prior=prior, lam=2 ** (step / 4), **options) for step in octaves)
                total += [error(noisy, clean, prior=prior), error(noisy, clean), best]
        print(f"| {name} | {' | '.join(f'{ratio:.2f}' for ratio in (totals[:, :2] / totals[:, 2:]).T.flat)} |")


def beside_input() -> None:
    signals: dict[str, Callable[[Random, int], Array]] = {
        "levels": lambda random, length: levels(random, length, length // random.choice([20, 100])),
        "ramps": lambda random, length: ramps(random, length, 2 + length // random.choice([25, 100])),
        "smooth": smooth,
        "walks": walk,
        "cycles": cycles,
        "narrow peaks": peaks,
    }
    noises: dict[str, Callable[[Array, Random, float], Array]] = {
        "white": white,
        "ρ = 0.3": lambda clean, random, sigma: correlated(clean, random, sigma, 0.3),
        "ρ = 0.8": correlated,
        "counts": counted,
        "spikes": spiky,
        "rounded": lambda clean, random, sigma: rounded(clean, random, 2 * sigma),
        "gaps": gappy,
    }
    print(f"\n| Signal | {' | '.join(noises)} |\n{'|---' * (len(noises) + 1)}|")
    seeds = iter(range(FIRST, sys.maxsize))
    for name, draw in signals.items():
        cells = []
        for measure in noises.values():
            ratios = []
            for length, sigma in product([200, 500, 1000, 3000], [0.1, 0.3, 1]):
                random = np.random.default_rng(next(seeds))
                clean = draw(random, length)
                noisy = measure(clean, random, sigma)
                ratios.append(error(noisy, clean) / distance(noisy, clean))
            cells.append(f"{np.median(ratios):.2f}, {max(ratios):.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    beside_best_lambda()
    beside_input()
