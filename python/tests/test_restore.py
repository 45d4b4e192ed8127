import cosparse
import numpy as np
import pytest

RANDOM = np.random.default_rng(0)
ROWS, COLUMNS = np.indices((45, 56))
SCENE = 40.0 + 150 * (np.hypot(ROWS - 20, COLUMNS - 30) < 13) + 40 * (COLUMNS < 12)
KERNEL = np.array([[0.1, 0.0, 0.0, 0.0], [0.0, 0.2, 0.3, 0.0], [0.0, 0.0, 0.1, 0.3]])


def error(found, clean=SCENE):
    return np.sqrt(np.nanmean((found - clean) ** 2))


def blurred(image):
    return sum(tap * np.roll(image, (row - 1, column - 2), (0, 1)) for (row, column), tap in np.ndenumerate(KERNEL))


def noisy(clean, sigma=3):
    return clean + RANDOM.normal(0, sigma, np.shape(clean))


def test_images_are_restored_from_each_measurement():
    assert error(cosparse.restore(noisy(blurred(SCENE)), kernel=KERNEL)) < error(blurred(SCENE)) / 3
    known = RANDOM.random(SCENE.shape) < 0.5
    stack = cosparse.restore(np.stack([SCENE * known] * 2), mask=known)
    assert stack.shape == (2, 45, 56) and error(stack) < 15
    known[20:25, 26:31] = True
    spectrum = np.fft.fftshift(np.fft.fft2(SCENE, norm="ortho")) * known
    assert error(cosparse.restore(spectrum, fourier_mask=known, prior="tv")) < 1
    with pytest.warns(RuntimeWarning, match="phase"):
        cosparse.restore(1j * spectrum, fourier_mask=known, prior="tv", lam=1)


def test_series_keep_their_form():
    clean, matrix = np.repeat([0.0, 3.0, 1.0], 10), RANDOM.normal(size=(18, 30))
    assert np.allclose(cosparse.restore(matrix @ clean, matrix=matrix, prior="tv", lam=1e-3), clean, atol=1e-2)
    assert cosparse.restore([matrix @ clean] * 2, matrix=matrix, prior="tv", lam=1, shape=(5, 6)).shape == (2, 5, 6)
    smeared = np.convolve(np.pad(clean, 1, "edge"), [0.2, 0.5, 0.3], "valid")
    assert np.allclose(cosparse.restore(smeared, kernel=[0.2, 0.5, 0.3], prior="tv", lam=1e-4), clean, atol=1e-2)
    known = np.arange(30) % 9 != np.array([[3], [5]])
    for axis, turn in ((1, np.asarray), (0, np.transpose)):
        found = cosparse.restore(turn(clean * known - 9 * ~known), mask=turn(known), prior="tv", lam=1e-4, axis=axis)
        assert np.allclose(found, turn([clean, clean]), atol=1e-2)
    spectrum = np.fft.fftshift(np.fft.fft(clean, norm="ortho"))
    found = cosparse.restore(spectrum, fourier_mask=abs(np.arange(30) - 15) < 9, prior="tv", lam=1e-4)
    assert np.allclose(found, clean, atol=1e-2)


def test_images_take_gaps_outliers_counts_a_range_and_a_volume():
    image, holes = noisy(SCENE), RANDOM.random(SCENE.shape) < 0.02
    kept = cosparse.denoise(np.where(holes, np.nan, image), image=True)
    assert np.array_equal(np.isnan(kept), holes) and error(kept) < 1.5
    assert np.array_equal(cosparse.denoise(np.ma.array(image, mask=holes), image=True).mask, holes)
    assert np.array_equal(cosparse.denoise(np.where(holes, -1, image), image=True, missing=-1) == -1, holes)
    image[3, 3] = 1e4
    assert error(cosparse.denoise(image, image=True, outliers=True)) < 1.5
    counts = RANDOM.poisson(SCENE)
    assert error(cosparse.denoise(counts, image=True, noise="poisson")) < 0.4 * error(counts)
    held = cosparse.denoise(noisy(SCENE), image=True, range=(50, 180))
    assert (held.min(), held.max()) == (50, 180)
    stack = noisy(np.stack([SCENE] * 6), 10)
    assert error(cosparse.denoise(stack, prior="tv", volume=True)) < error(
        cosparse.denoise(stack, prior="tv", image=True)
    )


def test_a_prior_is_learned_through_a_kernel():
    clean = np.repeat(RANDOM.normal(0, 3, (300, 4)), 8, axis=1)
    model = cosparse.learn(clean, sigma=0.1, kernel=[0.25, 0.5, 0.25], filters=2, taps=3, steps=100)
    assert model.validation_loss < 0.5 * model.zero_loss
    with pytest.warns(RuntimeWarning, match='lam="auto"'):
        cosparse.denoise(clean[0], model)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "give a mask"),
        ({"kernel": KERNEL, "matrix": KERNEL}, "give a mask"),
        ({"mask": SCENE, "boundary": "wrap"}, "boundary"),
        ({"mask": SCENE.T}, "45 × 56"),
        ({"kernel": [0.5, 0.5]}, "rows and columns"),
        ({"kernel": KERNEL * np.nan}, "finite"),
        ({"fourier_mask": SCENE}, "complex"),
        ({"kernel": KERNEL, "range": 1}, "upper end"),
        ({"kernel": KERNEL, "time": ROWS[0]}, "for series"),
    ],
)
def test_what_does_not_fit_is_refused(given, words):
    with pytest.raises(cosparse.Error, match=words):
        cosparse.restore(SCENE, **given)


def test_a_mask_lies_as_the_data_do_and_leaves_their_gaps_as_gaps():
    level = np.ones(12)
    level[4], level[7] = -999, 50
    known = level != 50
    assert np.allclose(cosparse.restore(level, mask=known, prior="tv", lam=0.1, missing=-999), 1)
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": np.arange(12.0), "a": level, "b": level[::-1]})
    found = cosparse.restore(frame, mask=frame != 50, time="t", prior="tv", lam=0.1, missing=-999)
    assert np.allclose(found[["a", "b"]], 1)


@pytest.mark.parametrize("code", [-9999.9, -3.4028235e38])
def test_the_gaps_of_an_image_are_found_as_those_of_a_series_are(code):
    image = np.random.default_rng(0).normal(100, 5, (32, 32)).astype("f4")
    image[8:12, 8:12] = np.nan
    expected = cosparse.denoise(image, image=True, fill=True)
    coded = np.where(np.isnan(image), np.float32(code), image)
    for missing in (code, {code}):
        assert np.array_equal(cosparse.denoise(coded, image=True, missing=missing, fill=True), expected)
    masked = [np.ma.masked_array(coded, np.isnan(image))] * 2
    assert np.abs(cosparse.denoise(masked, image=True, fill=True) - 100).max() < 10
