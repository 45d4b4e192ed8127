import cosparse
import numpy as np
import pytest


def problem():
    random = np.random.default_rng(0)
    clean = np.repeat(random.uniform(0, 10, (3, 4)), 3, axis=1)
    dictionary = 0.6 * np.diff(np.eye(12)) + 0.1 * random.normal(size=(12, 11))
    return dictionary, clean + random.normal(size=clean.shape), clean


def test_the_default_is_certified_and_its_duals_restart_it():
    d, y, w = problem()
    found = cosparse.gradient(d, y, w)
    assert found.exact and found.kinks == () and min(found.margins) > 1e-6 and found.products > 0
    np.testing.assert_allclose(found.denoised, y - found.duals @ d.T, atol=1e-12)
    unrolled = cosparse.gradient(d, y, w, iterations=5000)
    assert not unrolled.exact and unrolled.margins is None and unrolled.products == 3 * (6 * 5000 + 4)
    np.testing.assert_allclose(found.gradient, unrolled.gradient, atol=1e-9)
    warm = cosparse.gradient(d, y, w, start=found.duals)
    assert warm.exact and warm.products < found.products
    np.testing.assert_allclose(warm.gradient, found.gradient, atol=1e-11)


def test_a_kink_is_warned_of_and_names_its_signal():
    with pytest.warns(RuntimeWarning, match=r"kink.*1 of 2 signals \(number 1\)"):
        found = cosparse.gradient(2 * np.eye(2), [[5.0, 7.0], [2.0, 7.0]], [[4.0, 6.0], [1.0, 6.0]])
    assert not found.exact and found.kinks == (1,)


@pytest.mark.parametrize("settings", [{}, {"iterations": 30}, {"iterations": 30, "momentum": False}])
def test_directional_derivatives_and_hessian_products_match_differences(settings):
    (d, y, w), h = problem(), 1e-6
    v, settings = np.cos(np.arange(d.size)).reshape(d.shape), settings | {"step": 0.3}
    above, below = (cosparse.gradient(d + side * v, y, w, **settings) for side in (h, -h))
    derivative = cosparse.directional_derivative(d, y, v, **settings)
    product = cosparse.hessian_vector_product(d, y, w, v, **settings)
    assert derivative.exact == product.exact == ("iterations" not in settings)
    np.testing.assert_allclose(derivative.derivative, (above.denoised - below.denoised) / (2 * h), atol=1e-6)
    np.testing.assert_allclose(product.product, (above.gradient - below.gradient) / (2 * h), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"iterations": 40, "truncate": 5},
        {"iterations": 40, "momentum": False},
        {"iterations": 40, "mode": "piggyback"},
        {"iterations": 40, "mode": "implicit", "ridge": 0.1},
    ],
)
def test_each_way_to_differentiate_is_checked_as_such_and_trains(settings):
    d, y, w = problem()
    candidate = cosparse.gradient(d, y, w, **settings).gradient
    assert cosparse.check_gradients(d, y, w, candidate=candidate, **settings)
    assert not cosparse.check_gradients(d, y, w, candidate=candidate, iterations=40)
    random = np.random.default_rng(0)
    clean = (random.normal(0, 4, (2000, 16)) * (random.random((2000, 16)) < 0.1)).cumsum(axis=1)
    model = cosparse.learn(clean, sigma=0.5, steps=120, warm_start=True, **settings)
    assert model.validation_loss < 0.7 * model.zero_loss


def test_a_matrix_serves_as_the_model():
    d, y, _ = problem()
    np.testing.assert_array_equal(cosparse.denoise(y, d), cosparse.denoise(y, dictionary=d))
