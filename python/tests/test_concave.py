import pickle

import cosparse
import numpy as np
import pytest


def steps(count, seed=0):
    random = np.random.default_rng(seed)
    clean = (random.normal(0, 4, (count, 32)) * (random.random((count, 32)) < 0.08)).cumsum(axis=1)
    return clean, clean + random.normal(0, 0.5, clean.shape)


def error(estimate, clean):
    return np.mean((estimate - clean) ** 2)


def test_a_prior_takes_a_concave_penalty_and_its_choice_repeats():
    clean, noisy = steps(200)
    found = cosparse.fit(noisy, prior="tv", penalty="concave")
    assert error(found.denoised, clean) < 0.8 * error(cosparse.denoise(noisy, prior="tv"), clean)
    again = cosparse.denoise(noisy, prior="tv", penalty="concave", lam=found.lam, threshold=found.threshold)
    np.testing.assert_allclose(again, found.denoised, atol=1e-9)


def test_the_first_round_is_l1_at_a_quarter_of_the_strength():
    noisy = steps(3)[1]
    first = cosparse.denoise(noisy, prior="tv", penalty="concave", lam=4, threshold=1, rounds=1)
    np.testing.assert_allclose(first, cosparse.denoise(noisy, prior="tv", lam=1), atol=1e-12)


def test_a_learned_penalty_travels_with_its_model():
    clean, noisy = steps(1000)
    model = cosparse.learn(clean, noisy, penalty="concave", filters=1, taps=2, steps=200)
    assert model.penalty == "concave" and pickle.loads(pickle.dumps(model)) == model
    assert model.bounds_at(3.0)[0] < 0.2 * model.bounds_at(0.0)[0]
    assert error(cosparse.denoise(noisy, model), clean) < 0.8 * error(cosparse.denoise(noisy, prior="tv"), clean)
    forward, reverse = (
        cosparse.gradient(model, noisy[:2], clean[:2], mode=mode, iterations=50) for mode in ("forward", "reverse")
    )
    np.testing.assert_allclose(forward.parameters, reverse.parameters, atol=1e-9)
    assert np.any(reverse.parameters) and cosparse.check_gradients(model, noisy[:2], clean[:2], iterations=30)
    with pytest.warns(RuntimeWarning, match="lacks"):
        model.matrix(32)
    with pytest.raises(cosparse.Error, match="learned with a concave"):
        cosparse.denoise(noisy, model, penalty="l1")


def test_the_built_in_models_serve_grey_and_colour():
    clean = np.kron(np.random.default_rng(0).uniform(30, 220, (3, 4, 5)), np.ones((12, 12)))
    noisy = clean + np.random.default_rng(1).normal(0, 20, clean.shape)
    grey, convex = (cosparse.denoise(noisy, image=True, penalty=penalty) for penalty in (None, "l1"))
    np.testing.assert_array_equal(grey, cosparse.denoise(noisy, cosparse.Model.for_grey_images()))
    np.testing.assert_array_equal(convex, cosparse.denoise(noisy, cosparse.Model.for_images()))
    colour = cosparse.Model.for_colour_images()
    assert max(error(grey, clean), error(cosparse.denoise(noisy, colour), clean)) < error(convex, clean)
    assert cosparse.gradient(colour, noisy[:, :9, :9], clean[:, :9, :9]).gradient.shape == colour.weights.shape
    with pytest.raises(cosparse.Error, match="3 planes"):
        cosparse.denoise(noisy[0], colour)


def test_colour_filters_are_learned():
    clean = np.kron(np.random.default_rng(0).uniform(0, 9, (12, 3, 2, 2)), np.ones((6, 6)))
    model = cosparse.learn(clean, sigma=1, sigma_range=(0.5, 2), colour=True, taps=2, filters=4, steps=10)
    assert model.is_for_colour and model.weights.shape == (12, 4)
