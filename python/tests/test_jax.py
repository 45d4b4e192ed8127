import runpy
import subprocess
import sys
from pathlib import Path

import cosparse.jax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

jax.config.update("jax_enable_x64", True)


def problem(signal=(7,), dictionary=(7, 9), atoms=(9,)):
    random = np.random.default_rng(3)
    arrays = 2 * random.normal(size=(3, *signal)), 0.4 * random.normal(size=dictionary), random.uniform(0.3, 1, atoms)
    return tuple(map(jnp.asarray, arrays))


def ours(y, d, b):
    return jnp.sin(cosparse.jax.denoise(y, d, 40, 0.1, atom_weights=b))


def plain(y, d, b):
    def iteration(state, _):
        previous, q, t = state
        z = jnp.clip(q + 0.1 * (y - q @ d.T) @ d, -b, b)
        following = (1 + (1 + 4 * t * t) ** 0.5) / 2
        return (z, z + (t - 1) / following * (z - previous), following), None

    zeros = jnp.zeros_like(y @ d)
    return jnp.sin(y - jax.lax.scan(iteration, (zeros, zeros, 1.0), length=40)[0][0] @ d.T)


def total(layer):
    return lambda *point: layer(*point).sum()


ALL = (0, 1, 2)
TRANSFORMS = {
    "value": lambda f, y, d, b: f(y, d, b),
    "grad": lambda f, y, d, b: jax.grad(total(f), ALL)(y, d, b),
    "grad in one argument": lambda f, y, d, b: jax.grad(total(f), 1)(y, d, b),
    "jvp": lambda f, y, d, b: jax.jvp(f, (y, d, b), (jnp.cos(y), jnp.cos(d), b)),
    "jacfwd": lambda f, y, d, b: jax.jacfwd(f, 2)(y[0], d, b),
    "jacrev": lambda f, y, d, b: jax.jacrev(f, ALL)(y[0], d, b),
    "hessian": lambda f, y, d, b: jax.hessian(total(f), 2)(y[0], d, b),
    "vmap": lambda f, y, d, b: jax.vmap(f, (1, None, None))(y.T, d, b),
    "vmap over weights": lambda f, y, d, b: jax.vmap(f, (None, None, 0))(y, d, jnp.stack([b, 2 * b])),
    "vmap over signals with weights": lambda f, y, d, b: jax.vmap(f, (0, None, 0))(y, d, jnp.stack([b, b / 2, b / 3])),
    "vmap over dictionaries": lambda f, y, d, b: jax.vmap(f, (None, 0, None))(y, jnp.stack([d, d / 2]), b),
    "gradients of each signal": lambda f, y, d, b: jax.vmap(jax.grad(total(f), 1), (0, None, None))(y, d, b),
    "grad of vmap": lambda f, y, d, b: jax.grad(total(jax.vmap(f, (0, None, None))), ALL)(y, d, b),
    "grad of scan": lambda f, y, d, b: jax.grad(
        lambda d: jax.lax.scan(lambda w, _: (jax.checkpoint(f)(w, d, b), None), y, length=2)[0].sum()
    )(d),
}


@pytest.mark.parametrize("compiled", [False, True], ids=["eager", "jit"])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_transform_gives_what_plain_jax_does(name, compiled):
    def transformed(*point):
        return TRANSFORMS[name](ours, *point)

    found = (jax.jit(transformed) if compiled else transformed)(*problem())
    for own, expected in zip(*map(jax.tree.leaves, (found, TRANSFORMS[name](plain, *problem()))), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("mode", ["reverse", "implicit"])
@pytest.mark.parametrize(
    "keyword, shapes",
    [
        ("dictionary", [(7,), (7, 9), (9,)]),
        ("filters", [(9,), (2, 3), (3, 1, 7)]),
        ("filters", [(4, 5), (2, 2, 2), (2, 4, 5)]),
    ],
    ids=["dense", "series", "images"],
)
def test_check_grads_passes_to_the_second_order(keyword, shapes, mode):
    def layer(y, d, b):
        return cosparse.jax.denoise(y, **{keyword: d}, atom_weights=b, mode=mode)

    # A step of the default 1e-4 could cross a kink.
    check_grads(layer, problem(*shapes), order=2, eps=1e-6)


def test_single_precision_stays_single():
    y, d, _ = (x.astype(jnp.float32) for x in problem())
    value, slope = jax.jit(jax.value_and_grad(lambda d: cosparse.jax.denoise(y, d, lam=0.5).sum()))(d)
    assert value.dtype == slope.dtype == jnp.float32
    np.testing.assert_allclose(slope, 0.5 * cosparse.pullback(0.5 * d, y, np.ones(y.shape)).gradient, atol=1e-2)


def test_the_pullback_on_numpy_arrays_is_the_layers():
    y, d, b = problem()
    cotangent = np.cos(y)
    expected = jax.vjp(lambda *point: jnp.arcsin(plain(*point) / 2), y, d, b)[1](cotangent)
    denoised = np.asarray(cosparse.jax.denoise(y, d, 40, 0.1, atom_weights=b))
    in_denoised = cotangent * np.cos(denoised) / np.sqrt(4 - np.sin(denoised) ** 2)
    found = cosparse.pullback(d, y, in_denoised, atom_weights=b, iterations=40, step=0.1)
    for own, other in zip((found.noisy_gradient, found.gradient, found.parameters), expected, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-10)
    assert cosparse.pullback(d, y, cotangent).exact


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({}, "dictionary or filters"),
        ({"dictionary": np.ones((6, 2))}, "signals have shape"),
        ({"filters": np.ones((1, 8))}, "smaller than filters"),
        ({"filters": np.ones((1, 2)), "atom_weights": np.ones(7)}, r"broadcasts to the atoms' \(1, 6\)"),
        ({"filters": np.ones((1, 2)), "atom_weights": -1.0}, "negative"),
        ({"filters": np.ones((1, 2)), "mode": "forward"}, "mode"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(cosparse.Error, match=words):
        cosparse.jax.denoise(problem()[0], **arguments)


def test_a_third_derivative_is_an_error():
    y, d, _ = problem()
    with pytest.raises(cosparse.Error, match="third derivative"):
        jax.grad(jax.grad(jax.grad(lambda lam: cosparse.jax.denoise(y, d, lam=lam).sum())))(1.0)


def test_neither_framework_is_imported_with_the_package():
    script = "import cosparse, sys; assert not {'jax', 'torch', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_example_learns_a_lambda_that_follows_the_noise():
    lam = runpy.run_path(str(Path(__file__).parents[2] / "examples/jax_varying_lambda.py"))["lam"]
    assert lam[-16:].mean() > 4 * lam[:16].mean()
