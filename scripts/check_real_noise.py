"""Scores `cosparse denoise`, with no flags, on real noise, on clean images and on white noise.

Usage: check_real_noise.py FOLDER PICTURES [PART ...]

FOLDER holds kodak24, bsd68, cbsd68, and real_noise with polyu, cc15 and fmd, each of which has noisy and mean. For each set
of real noise, a sheet of crops goes into the folder PICTURES: noisy, denoised and the mean of many shots. If $BASELINE names
a commit, its program is scored too. The parts are listed at the end of this file, and by default all are run.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from measuring import PROGRAM
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage
from whole_commands import BASELINE, build_program

Array = NDArray[np.float64]
DATA, PICTURES = Path(sys.argv[1]), Path(sys.argv[2])
CROP = 192


def read(path: Path) -> Array:
    return np.array(tifffile.imread(path) if path.suffix == ".tif" else Image.open(path), float)


def psnr(image: Array, truth: Array) -> float:
    """An image that is unchanged counts as if it had only been rounded to whole levels."""
    return float(10 * np.log10(255**2 / max(float(np.mean((image - truth) ** 2)), 1 / 12)))


def denoised(path: Path, program: str = PROGRAM) -> Array:
    """The result as a user gets it: a PNG of whole levels, or for a TIFF of floats another."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / ("out.tif" if path.suffix == ".tif" else "out.png")
        subprocess.run([program, "denoise", path, "--out", out], check=True, capture_output=True)
        return read(out)


def of_baseline(score: Callable[[str], float]) -> str:
    return f"{score(build_program(BASELINE)):.2f}" if BASELINE else ""


def as_bright_as(truth: Array, image: Array) -> Array:
    """The truth with the image's gain and offset. A specimen bleaches, so the mean of many frames is not as bright as one."""
    of_truth, of_image = (ndimage.gaussian_filter(one, 3, axes=(0, 1)).ravel() for one in (truth, image))
    slope, intercept = np.polyfit(of_truth, of_image, 1)
    return np.asarray(slope * truth + intercept)


def real_noise(name: str) -> None:
    paths = sorted((DATA / "real_noise" / name / "noisy").iterdir())
    noisy, truths = ([read(path.parent.parent / part / path.name) for path in paths] for part in ("noisy", "mean"))
    results = [denoised(path) for path in paths]
    blurred = [ndimage.gaussian_filter(image, 1, axes=(0, 1)) for image in noisy]
    scores = np.array(
        [
            [psnr(image, truth) for image in images]
            for truth, *images in zip(truths, noisy, blurred, results, strict=True)
        ]
    )
    before = of_baseline(
        lambda program: float(
            np.mean([psnr(denoised(path, program), truth) for path, truth in zip(paths, truths, strict=True)])
        )
    )
    mean_change = max(abs(result.mean() / image.mean() - 1) for result, image in zip(results, noisy, strict=True))
    brightest = [truth >= np.quantile(truth, 0.99) for truth in truths]
    bright_change = max(
        abs(result[where].mean() / image[where].mean() - 1)
        for result, image, where in zip(results, noisy, brightest, strict=True)
    )
    matched = map(as_bright_as, truths, noisy)
    matched_gain = min(
        psnr(result, truth) - psnr(blur, truth) for result, blur, truth in zip(results, blurred, matched, strict=True)
    )
    of_noisy, of_blur, ours = scores.mean(0)
    print(
        f"| `{name}`, {len(paths)} images | {of_noisy:.2f} | {of_blur:.2f} | {before} | {ours:.2f} "
        f"| {min(scores[:, 2] - scores[:, 1]):+.2f} | {matched_gain:+.2f} | {mean_change:.2%} | {bright_change:.1%} |"
    )

    def middle(image: Array) -> Array:
        top, left = ((side - CROP) // 2 for side in image.shape[:2])
        return image[top : top + CROP, left : left + CROP]

    triples = [np.hstack([middle(image) for image in images]) for images in zip(noisy, results, truths, strict=True)]
    sheet = np.vstack([np.hstack(triples[first : first + 3]) for first in range(0, len(triples), 3)])
    PICTURES.mkdir(parents=True, exist_ok=True)
    Image.fromarray(sheet.astype(np.uint8)).save(PICTURES / f"{name}.png")


def clean(name: str) -> None:
    scores = [psnr(denoised(path), read(path)) for path in sorted((DATA / name).iterdir())]
    print(f"| `{name}`, clean | lowest {min(scores):.2f} | mean {np.mean(scores):.2f} |")


def white(name: str, sigma: float) -> None:
    """The noise is not clipped, and the result is, as in the published figures."""

    def score(program: str) -> float:
        random, scores = np.random.default_rng(0), []
        with tempfile.TemporaryDirectory() as folder:
            for truth in map(read, sorted((DATA / name).iterdir())):
                path = Path(folder) / "noisy.tif"
                tifffile.imwrite(
                    path,
                    random.normal(truth, sigma).astype("f4"),
                    photometric="rgb" if truth.ndim == 3 else "minisblack",
                )
                scores.append(psnr(denoised(path, program).clip(0, 255), truth))
        return float(np.mean(scores))

    print(f"| `{name}`, σ = {sigma} | {of_baseline(score)} | {score(PROGRAM):.2f} |", flush=True)


subprocess.run(["cargo", "build", "--quiet", "--locked", "--release", "--bin", "cosparse"], check=True)
PARTS = sys.argv[3:] or ["polyu", "cc15", "fmd", "clean", "white"]
if real := [part for part in PARTS if part in ("polyu", "cc15", "fmd")]:
    print("| Set | Noisy | Blur | Baseline | Default | Least gain on blur | The same, matched | Mean | Brightest 1% |")
    for name in real:
        real_noise(name)
for name in ("kodak24", "bsd68", "cbsd68") if "clean" in PARTS else ():
    clean(name)
for name in ("bsd68", "cbsd68") if "white" in PARTS else ():
    for sigma in (15, 25, 50):
        white(name, sigma)
