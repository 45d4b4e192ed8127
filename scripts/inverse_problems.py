"""Scores restorations beside published ones. Usage: inverse_problems.py DATA [--out FOLDER] [--models NAME=FILE ...]

DATA holds cameraman.png, house.png, butterfly.png, barbara.png, levin1.csv, radial20.png and a folder brain. It writes
scores.csv (a row for each image and method), summary.csv (the means), and a picture of each task's first image.
Only the methods that are called "tuned" see the true image: they get their best strength for each one.
"""

import argparse
import csv
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import interpolate, ndimage

Array: TypeAlias = NDArray[np.float64]

PHOTOGRAPHS = ("cameraman", "house", "butterfly")
# Read second-hand: DPIR (Zhang et al. 2021), IRCNN (Zhang et al. 2017), and ISTA-Net's baseline (Zhang and Ghanem 2018).
PUBLISHED = {
    "deblurring at 2.55": ("DPIR", dict(zip(PHOTOGRAPHS, (32.05, 35.82, 33.38), strict=True))),
    "deblurring at 7.65": ("DPIR", dict(zip(PHOTOGRAPHS, (28.17, 32.78, 28.48), strict=True))),
    "inpainting": ("IRCNN", {"barbara": 34.55}),
    "MRI": ("zero-filled", {"mean": 30.41}),
}


@dataclass
class Case:
    task: str
    name: str
    clean: Array
    measured: NDArray[np.float64 | np.complex128]
    flags: list[str]
    linear: tuple[str, Array]


def load(path: Path) -> Array:
    return np.asarray(Image.open(path), np.float64)


def psnr(found: Array, clean: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((found - clean) ** 2)))


def wiener(blurred: Array, kernel: Array, clean: Array) -> Array:
    """For a spectrum that falls as 1/f², at its best level."""
    point = np.zeros_like(blurred)
    point[0, 0] = 1
    gain = np.fft.fft2(ndimage.convolve(point, kernel, mode="wrap"))
    down, across = (np.sin(np.pi * np.fft.fftfreq(side)) ** 2 for side in blurred.shape)
    levels = (level * (down[:, None] + across) for level in np.geomspace(1e-4, 10, 60))
    tried = (np.fft.ifft2(gain.conj() * np.fft.fft2(blurred) / (abs(gain) ** 2 + level)).real for level in levels)
    return max(tried, key=lambda found: psnr(found, clean))


def cases(data: Path, scratch: Path) -> Iterator[Case]:
    random, kernel = np.random.default_rng(0), np.loadtxt(data / "levin1.csv", delimiter=",")
    for sigma in (2.55, 7.65):
        for name in PHOTOGRAPHS:
            clean = load(data / f"{name}.png")
            blurred = ndimage.convolve(clean, kernel, mode="wrap") + random.normal(0, sigma, clean.shape)
            flags = ["--kernel", str(data / "levin1.csv"), "--boundary", "wrap"]
            yield Case(
                f"deblurring at {sigma}", name, clean, blurred, flags, ("tuned Wiener", wiener(blurred, kernel, clean))
            )
    for name in ("barbara", *PHOTOGRAPHS):
        clean = load(data / f"{name}.png")
        known = random.random(clean.shape) < 0.5
        np.save(scratch / "known.npy", known)
        filled = interpolate.griddata(np.argwhere(known), clean[known], tuple(np.indices(clean.shape)), "linear")
        nearest = clean[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
        linear = ("linear interpolation", np.where(np.isnan(filled), nearest, filled))
        yield Case("inpainting", name, clean, clean * known, ["--mask", str(scratch / "known.npy")], linear)
    radial = load(data / "radial20.png") > 0
    for path in sorted((data / "brain").glob("*.png")):
        clean = load(path)
        spectrum = np.fft.fftshift(np.fft.fft2(clean, norm="ortho")) * radial
        linear = ("zero-filled", np.fft.ifft2(np.fft.ifftshift(spectrum), norm="ortho").real)
        yield Case("MRI", path.stem, clean, spectrum, ["--fourier-mask", str(data / "radial20.png")], linear)


def climb(score: Callable[[float], float]) -> float:
    """The best factor that a walk by half octaves finds, and then one by sixths."""
    known: dict[int, float] = {}
    centre = 0
    for stride in (3, 1):
        while True:
            around = (centre, centre - stride, centre + stride)
            known |= {sixths: score(2 ** (sixths / 6)) for sixths in around if sixths not in known}
            best = max(around, key=known.__getitem__)
            is_worth_it, centre = known[best] > known[centre] + 0.003, best
            if not is_worth_it:
                break
        if max(known.values()) - min(known.values()) < 0.02:
            break
    return float(2 ** (centre / 6))


def restorations(
    case: Case, program: Path, scratch: Path, name: str, prior: list[str], tunes: bool
) -> dict[str, Array]:
    """Told nothing, not even σ; and then tuned."""
    np.save(scratch / "measured.npy", case.measured)

    def restore(strength: dict[str, float], *more: str) -> tuple[Array, dict[str, float]]:
        flags = [word for flag, value in strength.items() for word in (flag, str(value))]
        files = [str(scratch / "measured.npy"), "--image", "--out", str(scratch / "restored.npy")]
        command = [str(program), "restore", *files, *case.flags, *prior, *flags, *more]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        found = {
            flag: re.search(f"{word} = (\\S+) ", said)
            for flag, word in (("--lambda", "λ"), ("--threshold", "threshold"))
        }
        return np.load(scratch / "restored.npy"), {flag: float(match[1]) for flag, match in found.items() if match}

    automatic, strength = restore({})
    if not tunes:
        return {name: automatic}
    # Total variation is the baseline, so it is solved further than by default.
    tighter = ("--tolerance", "2e-3") if "--prior" in prior else ()
    for flag in strength:

        def score(factor: float, flag: str = flag) -> float:
            return psnr(restore(strength | {flag: factor * strength[flag]}, *tighter)[0], case.clean)

        strength[flag] *= climb(score)
    tuned = max(automatic, restore(strength, *tighter)[0], key=lambda found: psnr(found, case.clean))
    return {name: automatic, f"{name}, tuned": tuned}


def draw(case: Case, found: dict[str, Array], path: Path) -> None:
    panels = {"true": case.clean} | ({} if np.iscomplexobj(case.measured) else {"measured": case.measured.real}) | found
    (height, width), columns, caption = case.clean.shape, 4, 18
    sheet = Image.new("L", (columns * (width + 4), -(-len(panels) // columns) * (height + caption)), 255)
    for index, (title, image) in enumerate(panels.items()):
        left, top = index % columns * (width + 4), index // columns * (height + caption)
        sheet.paste(Image.fromarray(np.clip(image.round(), 0, 255).astype(np.uint8)), (left, top + caption))
        label = title if title == "true" else f"{title}: {psnr(image, case.clean):.2f} dB"
        ImageDraw.Draw(sheet).text((left + 2, top + 2), label, 0, font_size=12)
    sheet.save(path)


def write(path: Path, header: tuple[str, ...], rows: list[tuple[str | int | float, ...]]) -> None:
    with path.open("w", newline="") as file:
        shown = [[f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row] for row in rows]
        csv.writer(file, lineterminator="\n").writerows([header, *shown])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/inverse"))
    parser.add_argument("--program", type=Path, help="cosparse, if it is not to be built")
    parser.add_argument("--only", default="", help="the tasks whose names have these words")
    parser.add_argument("--models", nargs="+", default=[], metavar="NAME=FILE", help="in place of the usual methods")
    arguments, root = parser.parse_args(), Path(__file__).parent.parent
    if not (arguments.data / "levin1.csv").is_file():
        parser.error(f"{arguments.data} has no levin1.csv; docs/contributing.md says where the data come from")
    if arguments.program is None:
        subprocess.run(["cargo", "build", "--quiet", "--locked", "--bin", "cosparse"], cwd=root, check=True)
    program = arguments.program or root / "target/debug/cosparse"
    arguments.out.mkdir(parents=True, exist_ok=True)
    usual = [("isotropic TV", ["--prior", "isotropic-tv"], True), ("convex model", ["--model", "images"], False)]
    given = [(name, ["--model", file], True) for name, file in (model.split("=", 1) for model in arguments.models)]
    scores: dict[tuple[str, str], dict[str, float]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for case in cases(arguments.data, Path(scratch)):
            if arguments.only not in case.task:
                continue
            found = dict([case.linear])
            for method in given or [*usual, ("concave model", [], True)]:
                found |= restorations(case, program, Path(scratch), *method)
            if (case.task, case.linear[0]) not in scores:
                draw(case, found, arguments.out / f"{case.task.replace(' ', '_')}.png")
            for name, image in found.items():
                scores.setdefault((case.task, name), {})[case.name] = psnr(image, case.clean)
            print(
                case.task,
                case.name,
                {name: round(psnr(image, case.clean), 2) for name, image in found.items()},
                flush=True,
            )
    for task in dict.fromkeys(task for task, _ in scores):
        scores[task, f"published: {PUBLISHED[task][0]}"] = PUBLISHED[task][1]
    ordered = sorted(scores.items(), key=lambda item: list(PUBLISHED).index(item[0][0]))
    write(
        arguments.out / "scores.csv",
        ("task", "method", "image", "psnr_db"),
        [(*key, *one) for key, each in ordered for one in each.items()],
    )
    means = [
        (*key, " ".join(each) if len(each) < 5 else f"all {len(each)}", float(np.mean([*each.values()])))
        for key, each in ordered
    ]
    write(arguments.out / "summary.csv", ("task", "method", "images", "psnr_db"), [*means])


if __name__ == "__main__":
    main()
