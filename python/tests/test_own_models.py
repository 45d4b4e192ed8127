import pickle

import cosparse
import numpy as np
import pytest
import scipy.sparse

RANDOM = np.random.default_rng(0)
SERIES = np.repeat(RANDOM.normal(0, 3, (3, 4)), 5, axis=1) + RANDOM.normal(0, 0.5, (3, 20))
DIFFERENCES = 0.7 * np.diff(np.eye(20))


@pytest.mark.parametrize(
    "model",
    [
        cosparse.Model.from_matrix(DIFFERENCES),
        cosparse.Model.from_matrix(scipy.sparse.csc_array(DIFFERENCES)),
        cosparse.Model.from_filters([[-0.7, 0.7]]),
    ],
    ids=["dense", "sparse", "filters"],
)
def test_a_model_of_differences_is_total_variation_and_survives_a_file(model, tmp_path):
    expected = cosparse.denoise(SERIES, prior="tv", lam=0.7)
    np.testing.assert_allclose(cosparse.denoise(SERIES, model, tolerance=1e-12), expected, atol=1e-5)
    np.testing.assert_array_equal(model.matrix(20), DIFFERENCES)
    model.save(tmp_path / "model.json")
    assert cosparse.Model.load(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))
    assert (model.sigma, model.validation_loss) == (None, None)


def test_a_model_with_a_sigma_follows_the_noise():
    model = cosparse.Model.from_filters([[-1, 1]], sigma=0.5)
    np.testing.assert_allclose(cosparse.denoise(SERIES, model, sigma=1), cosparse.denoise(SERIES, prior="tv", lam=2))


def test_image_filters_are_correlated_with_the_image():
    filters, image = RANDOM.normal(size=(2, 2, 3)), RANDOM.normal(size=(6, 6))
    model = cosparse.Model.from_filters(filters, boundary="open")
    responses = np.einsum("yxij,fij->fyx", np.lib.stride_tricks.sliding_window_view(image, (2, 3)), filters)
    np.testing.assert_allclose(image.ravel() @ model.matrix(6), responses.ravel())
    np.testing.assert_array_equal(model.filters, filters)
    assert model.is_for_images and cosparse.denoise(image, model).shape == (6, 6)


def test_a_sparse_matrix_stays_sparse_in_denoising_and_is_dense_in_a_gradient():
    length = 100_000
    differences = scipy.sparse.diags([-0.3, 0.3], [0, -1], shape=(length, length - 1))
    noisy = RANDOM.normal(size=length)
    found = cosparse.denoise(noisy, dictionary=differences, tolerance=1e-10)
    np.testing.assert_allclose(found, cosparse.denoise(noisy, prior="tv", lam=0.3), atol=1e-3)

    sparse, clean = scipy.sparse.coo_matrix(DIFFERENCES), SERIES.round()
    dense = cosparse.gradient(DIFFERENCES, SERIES, clean).gradient
    np.testing.assert_array_equal(cosparse.gradient(sparse, SERIES, clean).gradient, dense)
    in_entries = cosparse.gradient(cosparse.Model.from_matrix(sparse), SERIES, clean).gradient
    np.testing.assert_allclose(in_entries[0], dense[DIFFERENCES != 0], atol=1e-10)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: cosparse.Model.from_matrix([1, 2]), "1 dimensions"),
        (lambda: cosparse.Model.from_matrix([[1, np.nan]]), "row 1, column 2"),
        (lambda: cosparse.Model.from_matrix(scipy.sparse.csr_array([[0, 1], [np.inf, 0]])), "row 2, column 1"),
        (lambda: cosparse.Model.from_matrix(DIFFERENCES, sigma=0), "sigma"),
        (lambda: cosparse.Model.from_filters(np.ones((2, 2, 3, 3))), "shape"),
        (lambda: cosparse.Model.from_filters([[1, -1]], boundary="reflect"), "mirror"),
    ],
)
def test_bad_numbers_are_refused(make, words):
    with pytest.raises(cosparse.Error, match=words):
        make()


def test_transposed_atom_weights_are_refused():
    noisy, dictionary = np.arange(12.0).reshape(3, 4), np.diff(np.eye(4))[:, :2]
    with pytest.raises(cosparse.Error, match="signals × atoms"):
        cosparse.pullback(dictionary, noisy, noisy, atom_weights=np.ones((2, 3)))
