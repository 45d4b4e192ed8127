"""Times cosparse beside its peers, after checking that they give the same answer. Run by benchmark.sh."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import condat_tv
import cosparse
import cosparse.jax
import cosparse.torch
import numpy as np
import peers
import torch
import whole_commands
from cosparse._layer import Layer, _default_step
from measuring import Row, command, duration, near_tv, pairs, picture, versus
from peers import Array

ITERATIONS = 200
PAPER_DICTIONARY = (
    "results/all/dictionaries/steps_p64_sigma0.5_paper_reverse_centred_step-size0.04_decay0.0025_steps5000_seed0.csv"
)
FLOATS = {"f64": np.float64, "f32": np.float32}
Call = Callable[[], Array]


def turn(call: Call) -> float:
    """Median seconds over a quarter of a second, after a pause for the last caller's threads to fall asleep."""
    time.sleep(0.1)
    times, until = [], time.perf_counter() + 0.25
    while (started := time.perf_counter()) < until:
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def race(calls: Sequence[Call], tolerance: float | list[float], rounds: int = 5) -> list[float]:
    """Median seconds of each call in its best turn, since other work on the machine can only slow one down."""
    answers = [call() for call in calls]
    for answer, most in zip(answers[1:], np.broadcast_to(tolerance, len(calls) - 1), strict=True):
        error = np.linalg.norm(answer - answers[0]) / np.linalg.norm(answers[0])
        if not error <= most:
            raise SystemExit(f"the answers differ by {error:.1e}, which is over {most:.0e}")
    turns = [[turn(call) for call in calls] for _ in range(rounds)]
    return [min(own) for own in zip(*turns, strict=True)]


def our_gradient(
    d: Array, noisy: Array, clean: Array, step: float, precision: str, mode: str = "reverse", engine: str = "vectorised"
) -> Call:
    call = partial(cosparse.gradient, d, noisy, clean, mode=mode, iterations=ITERATIONS, step=step, precision=precision)
    return lambda: call(engine=engine).gradient


def reverse_mode() -> Iterator[Row]:
    for length in (64, 256, 640):
        bench = ["cargo", "bench", "--quiet", "--locked", "--bench", "training_step", "--", str(length)]
        native = json.loads(subprocess.run(bench, check=True, stdout=subprocess.PIPE).stdout)
        (d, step), (noisy, clean), operations = near_tv(length), pairs(64, length), 6 * length**2 * 64 * ITERATIONS
        for precision, dtype in FLOATS.items():
            arrays = d.astype(dtype), noisy.astype(dtype), clean.astype(dtype)
            plain = peers.torch_gradient(partial(peers.torch_fista, iterations=ITERATIONS, step=step), *arrays)
            loops = [partial(peers.jax_fista, iterations=ITERATIONS, step=step, unroll=unroll) for unroll in (1, 4)]
            jaxes = [peers.jax_gradient(loop, *arrays) for loop in loops]
            tolerance = 1e-9 if precision == "f64" else 5e-2
            ours, pytorch, *jax = race([our_gradient(*arrays, step, precision), plain, *jaxes], tolerance, rounds=21)
            rate = f"{duration(ours)}, {operations / ours / 1e9:.0f} GFLOP/s"
            yield f"Reverse gradient, p = m = {length}, {precision}", rate, versus(ours, JAX=min(jax), PyTorch=pytorch)
            peak, whole, alone = (native[precision][key] for key in ("peak", "step", "one_thread"))
            share = f"{duration(whole)}, {operations / whole / peak:.0%} of a {peak / 1e9:.0f} GFLOP/s peak"
            others = versus(whole, **{"JAX's gradient alone": min(jax), "one thread": alone})
            yield f"Whole training step, p = m = {length}, {precision}", share, others


def forward_mode() -> Iterator[Row]:
    (d, step), (noisy, clean) = near_tv(64), pairs(16, 64)
    ours = partial(our_gradient, d, noisy, clean, step, "f64")
    theirs = peers.jax_gradient(
        partial(peers.jax_fista, iterations=ITERATIONS, step=step), d, noisy, clean, forward=True
    )
    # Finite differences cross a few kinks, so they are held to less.
    calls = [ours("forward"), ours("forward", "generic"), theirs, ours("finite-difference")]
    vectorised, duals, jax, differences = race(calls, [1e-9, 1e-9, 1e-3])
    others = versus(vectorised, **{"`jax.jacfwd`": jax, "our finite differences": differences})
    yield "Forward gradient, p = m = 64, 16 signals, f64", duration(vectorised), others
    yield "The same on num-dual's numbers", duration(duals), versus(duals, **{"`jax.jacfwd`": jax})

    with tempfile.TemporaryDirectory() as name:
        for file, array in (("d", d), ("y", noisy[:1]), ("w", clean[:1])):
            np.save(Path(name) / file, array)
        for engine in ("vectorised", "generic"):
            line = f"gradient --dictionary d.npy --noisy y.npy --clean w.npy --mode forward --engine {engine}"
            short, long = (command(Path(name), f"{line} --iterations {count}")[1] for count in (200, 20_000))
            yield (
                f"`gradient --mode forward --engine {engine}`, one signal",
                f"{short}; at 20,000 iterations {long}",
                "",
            )


def beside_unrolling(task: str, dictionary: cosparse.Model | Array, noisy: Array, clean: Array) -> Row:
    exact = partial(cosparse.gradient, dictionary, noisy, clean)
    if not exact().exact:
        raise SystemExit(f"the gradient is not certified for: {task}")
    # The two gradients differ, since 200 iterations are far from the solution.
    calls: list[Call] = [lambda: exact().gradient, lambda: exact(iterations=ITERATIONS).gradient]
    ours, unrolled = race(calls, np.inf)
    return f"Certified gradient, {task}", duration(ours), versus(ours, **{"our reverse gradient": unrolled})


def exact_gradients() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def generate(flags: str) -> tuple[Array, Array]:
            command(folder, f"generate {flags} --sigma 0.5 --clean w.npy --noisy y.npy")
            return np.load(folder / "y.npy"), np.load(folder / "w.npy")

        trained = np.loadtxt(PAPER_DICTIONARY, delimiter=",")
        yield beside_unrolling("the paper's trained D", trained, *generate("--count 64"))
        noisy, clean = generate("--signals ramps --length 128 --count 160")
        filters = cosparse.learn(clean[4:], noisy[4:], operator="convolution")
        yield beside_unrolling("default filters, 4 `ramps` of 128", filters, noisy[:4], clean[:4])
    waves = 5 * np.sin(np.arange(100) / np.array([[14], [19]]))
    noisy, third_differences = np.random.default_rng(0).normal(waves, 0.5), np.diff(np.eye(100), 3)
    yield beside_unrolling("third differences at λ = 300, 2 signals of 100", 300 * third_differences, noisy, waves)


def layers() -> Iterator[Row]:
    """The layers find their step size in every call, as in training. The plain loops are given it."""

    def afresh(layer: Callable[..., Any], **settings: Any) -> Callable[[Any, Any], Any]:
        keyword = "filters" if settings else "dictionary"
        return lambda noisy, weights: layer(noisy, **{keyword: weights}, **settings)

    def without_cache(call: Call) -> Call:
        def uncached() -> Array:
            _default_step.cache_clear()
            return call()

        return uncached

    def row(task: str, gradient: Callable[..., Call], ours: Any, theirs: dict[str, Any], arrays: list[Array]) -> Row:
        calls = [without_cache(gradient(ours, *arrays)), *(gradient(loop, *arrays) for loop in theirs.values())]
        seconds, *others = race(calls, 5e-2, rounds=9)
        return f"Training step through {task}, f32", duration(seconds), versus(seconds, **dict(zip(theirs, others)))

    (d, step), (noisy, clean) = near_tv(64), pairs(64, 64)
    arrays = [array.astype(np.float32) for array in (d, noisy, clean)]
    dense = {"iterations": ITERATIONS, "step": step}
    in_torch: dict[str, Any] = {
        "the plain loop": peers.torch_fista_as_printed,
        "with the iteration matrix": peers.torch_fista,
    }
    in_jax: dict[str, Any] = {
        "the plain loop": peers.jax_fista_as_printed,
        "with the iteration matrix": partial(peers.jax_fista, unroll=4),
    }
    frameworks = [
        ("torch", peers.torch_gradient, cosparse.torch.denoise),
        ("jax", peers.jax_gradient, cosparse.jax.denoise),
    ]
    for (name, gradient, layer), loops in zip(frameworks, (in_torch, in_jax), strict=True):
        theirs = {form: partial(loop, **dense) for form, loop in loops.items()}
        yield row(f"`cosparse.{name}`, p = m = 64", gradient, afresh(layer), theirs, arrays)

    filters = np.random.default_rng(2).normal(0, 1.5, (16, 5, 5))
    filters -= filters.mean(axis=(1, 2), keepdims=True)
    images = picture(8 * 48, 48).reshape(8, 48, 48) - 128
    arrays = [array.astype(np.float32) for array in (filters, images, np.roll(images, 1, axis=2))]
    # So few iterations are far from the solution, so the loops agree only at the same step size.
    on_images = Layer("open", "reverse", 40, step=None, tolerance=None, ridge=None, dimensions=2)
    step = _default_step(on_images, filters.tobytes(), filters.shape, (48, 48))
    for (name, gradient, layer), loop in zip(
        frameworks, (peers.torch_filters_fista, peers.jax_filters_fista), strict=True
    ):
        theirs = {"its own convolutions": partial(loop, iterations=40, step=step)}
        task = f"`cosparse.{name}`, 16 filters of 5 × 5, 8 images of 48 × 48, 40 iterations"
        yield row(task, gradient, afresh(layer, boundary="open", iterations=40), theirs, arrays)


def certified() -> Iterator[Row]:
    # The objective is at most ½‖y‖², so a relative gap of 1e-8 certifies an error of 1e-4 ‖y‖.
    (d, _), (noisy, _) = near_tv(64), pairs(1000, 64)
    solve = peers.cvxpy_denoiser(d, 64)
    calls = [lambda: cosparse.denoise(noisy, dictionary=d, tolerance=1e-8), lambda: np.array([solve(y) for y in noisy])]
    ours, cvxpy = race(calls, 1e-4, rounds=1)
    yield "1,000 signals, dense D, certified to 1e-4", duration(ours), versus(ours, **{"CVXPY with Clarabel": cvxpy})


def total_variation() -> Iterator[Row]:
    for name, count, length, lam in (("short", 15_625, 64, 0.8), ("long", 250, 4000, 8.0)):
        y = pairs(count, length)[0].ravel()
        calls: list[Call] = [partial(cosparse.denoise, y, prior="tv", lam=lam), partial(condat_tv.tv_denoise, y, lam)]
        ours, condat = race(calls, 1e-6)
        yield f"TV on a million samples, {name} pieces", duration(ours), versus(ours, **{"`condat-tv`": condat})


def image() -> Iterator[Row]:
    model, noisy, iterations = cosparse.Model.for_images(), picture(321, 481), 40
    side = round(len(model.weights) ** 0.5)
    step = 0.95 / (np.abs(np.fft.fft2(model.weights.T.reshape(-1, side, side), (128, 128))) ** 2).sum(axis=0).max()

    def ours() -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            found = cosparse.denoise(noisy, model, sigma=model.sigma, tolerance=1e-4, max_iterations=iterations)
        return np.asarray(found)

    layouts = (torch.contiguous_format, torch.channels_last)
    theirs = [partial(peers.torch_convolution, noisy, model.weights, step, iterations, layout) for layout in layouts]
    seconds, *pytorch = race([ours, *theirs], 3e-3, rounds=2)
    yield f"481 × 321 image, {iterations} iterations", duration(seconds), versus(seconds, **{"`conv2d`": min(pytorch)})


def automatic() -> Iterator[Row]:
    model, noisy = cosparse.Model.for_images(), picture(321, 481)
    started = time.perf_counter()
    cosparse.choose_lambda(noisy, model)
    yield "Choosing λ for the convex image model, 481 × 321", duration(time.perf_counter() - started), ""


def long_series() -> Iterator[Row]:
    """Whole commands with the automatic λ, on a file and on the same with 5% gaps, in turns."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for millions, priors in ((1, ("tv", "trend2")), (10, ("tv",))):
            series = pairs(250 * millions, 4000)[0].ravel()
            gappy = np.where(np.random.default_rng(1).random(len(series)) < 0.05, np.nan, series)
            for file, values in (("whole", series), ("gappy", gappy)):
                (folder / f"{file}.csv").write_text("\n".join(map(repr, values.tolist())))
            for prior in priors:
                lines = [f"denoise {file}.csv --prior {prior} --out o.csv" for file in ("whole", "gappy")]
                turns = [[command(folder, line) for line in lines] for _ in range(5)]
                whole, with_gaps = (sorted(runs)[2] for runs in zip(*turns, strict=True))
                others = f"with 5% gaps {with_gaps[1]} ({with_gaps[0] / whole[0]:.1f} ×)"
                yield f"`denoise --prior {prior}`, {millions} million rows", whole[1], others


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = partial(command, folder)
        np.save(folder / "d.npy", near_tv(256)[0])
        run("generate --length 256 --count 64 --clean w.npy --noisy y.npy")
        long_tape = run("gradient --dictionary d.npy --noisy y.npy --clean w.npy --iterations 20000")
        yield "`gradient`, p = m = 256, 20,000 iterations", long_tape[1], ""


if __name__ == "__main__":
    parts = [
        reverse_mode,
        forward_mode,
        exact_gradients,
        layers,
        certified,
        total_variation,
        image,
        automatic,
        long_series,
    ]
    parts += [commands, whole_commands.learning, whole_commands.pictures, whole_commands.noise_estimate]
    parts += [whole_commands.instruction_sets, whole_commands.first_run]
    print(", ".join(f"{name} {version(name)}" for name in ("jax", "torch", "cvxpy", "clarabel", "condat-tv")))
    print("\n| Task | cosparse | Others (times as long) |\n|---|---|---|")
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for row in part():
                print(f"| {' | '.join(row)} |", flush=True)
