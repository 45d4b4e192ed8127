"""The noise that is found by default, and the arguments that overrule it."""

import cosparse
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = np.repeat([3.0, 8, 1, 6, 9, 2, 7, 4, 10, 5], 100)
ROWS, COLUMNS = np.indices((96, 96))
SCENE = 60 + 30 * np.sin(ROWS / 9) * np.cos(COLUMNS / 13) + 110 * (np.hypot(ROWS - 40, COLUMNS - 50) < 25)


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def error(found, clean):
    return np.sqrt(np.mean((found - clean) ** 2))


def test_the_prior_follows_the_series():
    wave = 5 * np.sin(np.arange(1000) / 60)
    found = cosparse.fit(LEVELS + 0.5 * normal(1000))
    assert found.prior == ["tv"] and [piece.start for piece in found.segments] == list(range(0, 1000, 100))
    found = cosparse.fit(wave + normal(1000))
    assert found.prior[0].startswith("trend") and error(found.denoised, wave) < 0.25


def test_spikes_of_both_signs_are_replaced_unless_the_noise_is_white():
    y = LEVELS + normal(1000)
    y[[50, 250, 444, 720]] += [15, -20, 30, -12]
    found = cosparse.fit(y, prior="tv")
    assert np.flatnonzero(found.outliers).tolist() == [50, 250, 444, 720]
    assert np.abs(found.denoised - LEVELS)[found.outliers].max() < 0.5 and found.sigma == pytest.approx([1], abs=0.1)
    with pytest.warns(RuntimeWarning, match="outliers=True"):
        assert cosparse.denoise(y, prior="tv", noise="white")[444] > 20


def test_counts_show_their_gain_and_it_can_be_given_back():
    counts = 4 * np.random.default_rng(0).poisson(3 * LEVELS**2)
    found = cosparse.fit(counts, prior="tv")
    assert found.gain == pytest.approx([4], rel=0.2) and found.denoised.mean() == pytest.approx(counts.mean())
    given = cosparse.denoise(counts, prior="tv", gain=found.gain[0], offset=found.offset[0], sigma=found.sigma[0])
    assert error(given, found.denoised) < 0.1 * error(counts, found.denoised)


def test_unequal_rows_each_get_their_level():
    rows = LEVELS + [[0.1], [1]] * normal((2, 1000))
    assert cosparse.fit(rows, prior="tv").sigma == pytest.approx([0.1, 1], rel=0.15)


def test_a_usual_code_is_a_gap_unless_there_are_none():
    y = LEVELS + 0.3 * normal(1000)
    y[10::97] = -999
    assert error(cosparse.denoise(y, fill=True), LEVELS) < 0.2
    with pytest.warns(RuntimeWarning, match="stand far out"):
        assert cosparse.denoise(y, prior="tv", lam=1, missing=False)[10] == pytest.approx(-997)


def test_angles_wrap_around():
    heading = np.linspace(300, 420, 500)
    found = cosparse.denoise((heading + 5 * normal(500)) % 360, period=360)
    assert error((found - heading + 180) % 360, 180) < 1


def test_an_image_keeps_its_photons_and_takes_a_map_of_weights():
    photons = 5 * np.random.default_rng(0).poisson(SCENE / 5)
    found = cosparse.denoise(photons, image=True)
    assert error(found, SCENE) < 0.25 * error(photons, SCENE)
    assert_allclose(found.mean(), photons.mean())
    sigmas = np.where(COLUMNS < 48, 3.0, 30.0)
    noisy = SCENE + sigmas * normal(SCENE.shape)
    weighted, plain = (cosparse.denoise(noisy, image=True, **given) for given in ({"weights": sigmas**-2}, {}))
    assert error(weighted, SCENE) < 0.5 * error(plain, SCENE)


def test_a_colour_image_gets_a_colour_model():
    clean = np.stack([SCENE, SCENE.T, 250 - SCENE]) + 8 * np.sin(ROWS * COLUMNS / 200)
    noisy = clean + 10 * normal(clean.shape)
    by_name = cosparse.denoise(noisy, cosparse.Model.for_colour_images())
    assert_array_equal(cosparse.denoise(noisy, colour=True), by_name)


def test_learning_from_noisy_series_needs_no_sigma():
    noisy = np.repeat(3 * normal((40, 8)), 30, axis=1) + 0.5 * normal((40, 240), 1)
    assert cosparse.learn(noisy=noisy, filters=1, taps=2, steps=20).sigma == pytest.approx(0.5, rel=0.1)


def test_a_fit_keeps_its_noise_when_a_field_is_replaced():
    fit = cosparse.fit(np.random.default_rng(0).normal(size=200))
    assert fit._replace(segments=[]).prior == fit.prior
