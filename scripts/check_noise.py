"""How near the automatic strength comes to the best one under each kind of noise, and how often it warns.

Usage: check_noise.py [FIRST_SEED], with the Python package installed.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import cosparse
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Random = np.random.Generator
LENGTH, JUMPS, SEEDS = 3000, 25, 12
FIRST = int(sys.argv[1]) if len(sys.argv) > 1 else 1000


def levels(random: Random, length: int = LENGTH, jumps: int = JUMPS) -> Array:
    places = np.sort(random.choice(length, jumps, replace=False))
    return 10 * random.random(jumps + 1)[np.searchsorted(places, np.arange(length))]


def ramps(random: Random, length: int = LENGTH, knots: int = JUMPS) -> Array:
    return np.interp(np.arange(length), np.sort(length * random.random(knots)), 10 * random.random(knots))


def white(clean: Array, random: Random, sigma: float = 1) -> Array:
    return clean + sigma * random.standard_normal(len(clean))


def correlated(clean: Array, random: Random, rho: float = 0.8) -> Array:
    noise = random.standard_normal(len(clean))
    for at in range(1, len(noise)):
        noise[at] = rho * noise[at - 1] + np.sqrt(1 - rho**2) * noise[at]
    return clean + noise


def spiky(clean: Array, random: Random) -> Array:
    heights = random.choice([-1.0, 1.0], LENGTH) * random.uniform(8, 20, LENGTH)
    return white(clean, random) + np.where(random.random(LENGTH) < 0.02, heights, 0)


def gappy(clean: Array, random: Random) -> Array:
    return np.where((random.random(LENGTH) < 0.05) | (np.arange(LENGTH) // 60 == 20), np.nan, white(clean, random))


def warned(noisy: Array, prior: str) -> bool:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        cosparse.denoise(noisy, prior=prior)
    return bool(heard)


def error(noisy: Array, clean: Array, **options: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(np.sqrt(np.nanmean((cosparse.denoise(noisy, **options) - clean) ** 2)))


KINDS: list[tuple[str, Callable[[Array, Random], Array], dict[str, Any]]] = [
    ("white, σ = 1", white, {}),
    ("σ = 0.3, rounded to whole numbers", lambda clean, random: np.round(white(clean, random, 0.3)), {}),
    ("5% gaps, and one of 60 samples", gappy, {}),
    ("2% spikes of 8 to 20 σ", spiky, {"outliers": True}),
    ("Poisson, means 2 to 302", lambda clean, random: random.poisson(clean).astype(float), {"noise": "poisson"}),
    ("AR(1), ρ = 0.8", correlated, {"noise": "correlated"}),
    ("white, taken as correlated", white, {"noise": "correlated"}),
]

print("| Noise | Option | `tv` on levels | `trend2` on ramps | Warns without the option |\n|---|---|---|---|---|")
for name, measure, options in KINDS:
    ratios, alarms = [], 0
    for prior, draw, octaves in (("tv", levels, range(-8, 40)), ("trend2", ramps, range(8, 64))):
        automatic = best = 0.0
        for random in map(np.random.default_rng, range(FIRST, FIRST + SEEDS)):
            clean = 2 + 3 * draw(random) ** 2 if name.startswith("Poisson") else draw(random)
            noisy = measure(clean, random)
            automatic += error(noisy, clean, prior=prior, **options)
            best += min(error(noisy, clean, prior=prior, lam=2 ** (step / 4), **options) for step in octaves)
            alarms += warned(noisy, prior)
        ratios.append(f"{automatic / best:.3f}")
    flags = " ".join(f"`--{key}`" if value is True else f"`--{key} {value}`" for key, value in options.items())
    print(f"| {name} | {flags} | {' | '.join(ratios)} | {alarms} of {2 * SEEDS} |")

print("\n| Clean white series | 64 samples | 300 | 3,000 |\n|---|---|---|---|")
for name, draw in (("levels", levels), ("ramps", ramps)):
    for sigma in (0.1, 1):
        counts = []
        for length, pieces in ((64, 4), (300, 8), (3000, JUMPS)):
            randoms = map(np.random.default_rng, range(FIRST, FIRST + 1000))
            counts.append(sum(warned(white(draw(random, length, pieces), random, sigma), "tv") for random in randoms))
        print(f"| {name}, σ = {sigma}: warnings in 1,000 | {' | '.join(map(str, counts))} |")
