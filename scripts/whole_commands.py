"""Times whole commands. If $BASELINE names a commit, its program takes turns with ours, to show a regression."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from measuring import PROGRAM, Row, command, duration, near_tv, picture, versus
from PIL import Image, ImageFilter
from scipy.ndimage import gaussian_filter

BASELINE = os.environ.get("BASELINE")


def check_out(commit: str, folder: Path) -> None:
    """Unpacks a commit into the folder, and downloads its crates."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    subprocess.run(["cargo", "fetch", "--quiet", "--locked"], cwd=folder, check=True)


@cache
def build_program(commit: str) -> str:
    folder = Path("target/baseline") / commit
    check_out(commit, folder)
    subprocess.run(["cargo", "build", "--quiet", "--locked", "--release", "--bin", "cosparse"], cwd=folder, check=True)
    return str(folder / PROGRAM)


def in_turns(folder: Path, line: str, count: int) -> tuple[str, str]:
    """Our median run, and the baseline's beside it if there is one. Ours is the last to write its files."""
    programs = [build_program(BASELINE), PROGRAM] if BASELINE else [PROGRAM]
    turns = [[command(folder, line, program) for program in programs] for _ in range(count)]
    *theirs, ours = (sorted(runs)[count // 2] for runs in zip(*turns, strict=True))
    return ours[1], versus(ours[0], **{BASELINE: theirs[0][0]}) if BASELINE else ""


def save_picture(path: Path, height: int, width: int, kind: str) -> None:
    # Without texture the blocks would be a drawing, which gets another prior.
    grey = picture(height, width) + 120 * gaussian_filter(
        np.random.default_rng(1).standard_normal((height, width)), 1.5
    )
    values = grey if kind == "grey" else np.dstack([grey, grey[::-1], grey[:, ::-1]])
    Image.fromarray(values.clip(0, 255).astype(np.uint8)).save(path)


def learning() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, line = Path(name), "learn --clean w.csv --noisy y.csv --out m.json"
        command(folder, "generate --signals two-level --sigma 1 --count 20000 --clean w.csv --noisy y.csv")
        ours, theirs = in_turns(folder, line, 9)
        atoms = np.array(json.loads((folder / "m.json").read_text())["operator"]["weights"])
        cosines = np.abs(np.roll(atoms, 1, axis=1) - atoms) / np.linalg.norm(atoms, axis=1, keepdims=True) / 2**0.5
        found = f"{np.sum(cosines.max(axis=0) > 0.95)} of 64 atoms found, {len(atoms)} kept"
        yield "`learn` on 20,000 pairs", f"{ours}; {found}", theirs
        yield "The same with `--recipe paper`", *in_turns(folder, f"{line} --recipe paper", 1)


def pictures() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        for (height, width), count in (((321, 481), 21), ((4000, 6000), 1)):
            for kind in ("grey", "colour"):
                save_picture(Path(name) / "a.png", height, width, kind)
                task = f"`denoise` on a {width} × {height} {kind} PNG"
                yield task, *in_turns(Path(name), "denoise a.png --out b.png", count)


def noise_estimate() -> Iterator[Row]:
    """Times the default beside the same command with the noise and the model that it found given back as flags."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind in ("grey", "colour"):
            save_picture(folder / f"{kind}.png", 512, 512, kind)
        scene = Image.open(folder / "colour.png").filter(ImageFilter.GaussianBlur(3))
        noise = 12 * gaussian_filter(random.standard_normal((512, 512, 1)), 0.7)
        Image.fromarray((np.array(scene) + noise).clip(0, 255).astype(np.uint8)).save(folder / "camera.png")
        for kind in ("grey", "colour", "camera"):
            line = f"denoise {kind}.png --out b.png"
            said = subprocess.run(
                [Path(PROGRAM).resolve(), *line.split()], cwd=folder, check=True, capture_output=True, text=True
            )
            found = said.stderr.splitlines()[0].split(": ")[1]
            turns = [[command(folder, f"{line} {flags}")[0] for flags in ("", found)] for _ in range(15)]
            default, given = np.median(turns, axis=0)
            task = f"`denoise` on a 512 × 512 PNG that gets `{found.split()[-1]}`"
            yield (
                task,
                duration(default),
                f"with the noise given {duration(given)}, so finding it adds {default / given - 1:.0%}",
            )


def instruction_sets() -> Iterator[Row]:
    """Times the narrower instruction sets, and checks each against the answer of the widest."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "d.npy", near_tv(64)[0])
        command(folder, "generate --count 1024 --clean w.npy --noisy y.npy")
        save_picture(folder / "a.png", 321, 481, "grey")
        gradient = "gradient --dictionary d.npy --noisy y.npy --clean w.npy --iterations 1000"
        for task, line, ending, tolerance in (
            ("`gradient`, 1,024 signals, 1,000 iterations", gradient, "npy", 1e-10),
            ("`denoise` on the small grey PNG", "denoise a.png", "png", 1e-5),
        ):
            command(folder, f"{line} --out widest.npy")
            for instructions in ("avx2", "portable"):
                os.environ["COSPARSE_SIMD"] = instructions
                times = in_turns(folder, f"{line} --out timed.{ending}", 15)
                command(folder, f"{line} --out own.npy")
                del os.environ["COSPARSE_SIMD"]
                own, widest = (np.load(folder / file) for file in ("own.npy", "widest.npy"))
                if not np.linalg.norm(own - widest) <= tolerance * np.linalg.norm(widest):
                    raise SystemExit(f"{task} gives another answer with {instructions}")
                yield f"{task}, `COSPARSE_SIMD={instructions}`", *times


def first_run() -> Iterator[Row]:
    """Times the README's first command on a fresh copy of the commit, and of any baseline."""
    commits = ["HEAD", BASELINE, BASELINE, "HEAD"] if BASELINE else ["HEAD"]
    seconds = {commit: np.zeros(2) for commit in commits}
    for commit in commits:
        with tempfile.TemporaryDirectory() as name:
            check_out(commit, Path(name))
            for part, verb in enumerate(("build", "run")):
                started = time.perf_counter()
                subprocess.run(["cargo", verb, "--bin", "compare_baselines"], cwd=name, check=True, capture_output=True)
                seconds[commit][part] += (time.perf_counter() - started) / commits.count(commit)
    ours = seconds.pop("HEAD")
    yield (
        "`cargo run --bin compare_baselines`, from a fresh clone",
        f"{duration(ours.sum())}, of which {duration(ours[0])} build",
        versus(ours.sum(), **{commit: theirs.sum() for commit, theirs in seconds.items()}),
    )
