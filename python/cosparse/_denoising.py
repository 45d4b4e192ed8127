"""Denoising, restoring and choosing λ. Each function turns its arguments into `Options`, and runs those on the data."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, as_optional_matrix, as_signals, check_counts, with_gaps, with_masks, without_codes
from ._core import Model
from ._feedback import Error
from ._options import Options
from ._tables import ReadOptions, SeriesTable, series_table


class Choice(NamedTuple):
    """A regularisation weight λ, the noise level that it is for, and the root mean square error that SURE expects."""

    lam: float
    sigma: float
    expected_error: float


class Segment(NamedTuple):
    """A piece of a prior's fit. Its ends are times, labels of an index, or else positions from 0.

    The level and the slope are those at its start. Along dates, the slope is per day.
    """

    series: Any
    group: Any
    start: Any
    end: Any
    samples: int
    level: float
    slope: float
    curvature: float


class _FitFields(NamedTuple):
    denoised: Any
    outliers: Any
    segments: list[Segment]
    lam: Array
    sigma: Array
    threshold: Array


class Fit(_FitFields):
    """The result of `fit`.

    `denoised` and the mask `outliers` have the input's form. `lam`, `sigma` and `threshold` have a value for each
    series and group, which is NaN where none was needed. So have `gain`, `offset` and `correlation`, which describe
    the noise, and `prior`, which is None for a model. Those four are attributes only, and no part of the tuple.
    """

    gain: Array
    offset: Array
    correlation: Array
    prior: list[str | None]

    def _replace(self, /, **fields: Any) -> "Fit":
        """Returns a copy with these fields replaced, which keeps the attributes that are no part of the tuple."""
        copy = super()._replace(**fields)
        vars(copy).update(vars(self))
        return copy


def denoise(
    noisy: ArrayLike,
    model: Model | ArrayLike | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: ArrayLike | Literal["auto"] | None = None,
    sigma: ArrayLike | None = None,
    penalty: str | None = None,
    threshold: ArrayLike | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    iterations: int | None = None,
    image: bool = False,
    colour: bool = False,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | Literal[False] | None = None,
    axis: int | None = None,
    noise: str | None = None,
    gain: float | None = None,
    offset: float | None = None,
    correlation: float | None = None,
    outliers: bool = False,
    separately: bool = False,
    fill: bool = False,
    period: float | None = None,
    range: tuple[float, float] | None = None,
    volume: bool = False,
) -> Any:
    """Denoise with a model, a p × m dictionary, or a prior: "tv", "isotropic-tv", "circular-tv", "trend2" or "trend3".

    Without any of those, the built-in prior or model that suits the data is chosen.
    `lam` is the regularisation weight λ, which multiplies the dictionary. "auto", the default for a prior, chooses it
    by SURE. `sigma` is the noise level, to which a model is rescaled; priors, image models and "auto" estimate it.
    Either may be an array with a value for each signal, which is then denoised separately.
    `tolerance` is the relative duality gap: 1e-6 by default, and looser on images.
    With `image=True` a 2-D array is one grey image. With `colour=True` or a colour model, a 3-D array is one colour
    image with its planes first.

    `penalty="concave"` keeps the height of jumps, by `rounds` iterations of reweighted ℓ1; `lam` and the `threshold`
    are then chosen unless they are given. A concave model has its own. `iterations` is an exact count for each solve.

    `noise` is "auto", "white", "poisson" or "correlated". The default is "auto", which finds the noise in the data, or
    "white" if `lam` or `sigma` is given. With a `gain`, the variance is `sigma² + gain · (level − offset)`. What was
    found is logged at the level INFO. `outliers` replaces spikes and hot pixels even if they all have one sign, and
    `separately` chooses σ and λ for each signal even if their noise does not clearly differ.

    NaN, masked values and the values in `missing` are gaps, which stay as they are unless `fill` is true. So is a usual
    code such as −999 that lies far from the readings, unless `missing` is False. `range` constrains the result, and with
    a `period`, series are angles. With `volume`, total variation acts across the images of a stack too. Series run along
    `axis`: by default an array's rows, and a DataFrame's named columns. `time`, `by` and `weights` have a value for each
    sample, or name a column or "index". For an image, `weights` is a map.

    Returns float64 values in the input's form: an array, a masked array, a Series or a DataFrame. A solve that does not
    converge gives a `ConvergenceWarning`, and noise that is not of the kind that was given a `RuntimeWarning`.
    """
    options = Options.of(locals(), image=image or volume)
    reading = ReadOptions.of(time, by, weights, missing, axis)
    if options.image:
        is_colour = colour or (isinstance(model, Model) and model.is_for_colour)
        image_count = 1 if np.ndim(noisy) != 3 or is_colour else np.shape(noisy)[0]
        return _run_images(noisy, options, reading, image_count)
    table = _read_series(noisy, options, reading)
    values, _ = _core.run_table(table, options, options.strengths(len(table.values)))
    return table.to_input_form(values)


def fit(
    noisy: ArrayLike,
    model: Model | ArrayLike | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: ArrayLike | Literal["auto"] | None = None,
    sigma: ArrayLike | None = None,
    penalty: str | None = None,
    threshold: ArrayLike | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    iterations: int | None = None,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | Literal[False] | None = None,
    axis: int | None = None,
    noise: str | None = None,
    gain: float | None = None,
    offset: float | None = None,
    correlation: float | None = None,
    outliers: bool = False,
    separately: bool = False,
    fill: bool = False,
    period: float | None = None,
    range: tuple[float, float] | None = None,
) -> Fit:
    """Denoise series as `denoise` does, and also return the outliers, a prior's segments, and the λ and σ used."""
    # A range bends the fit where no segment ends.
    has_segments = model is None and dictionary is None and range is None
    options = Options.of(locals(), segments=has_segments)
    table = _read_series(noisy, options, ReadOptions.of(time, by, weights, missing, axis))
    values, results = _core.run_table(table, options, options.strengths(len(table.values)))

    def label(labels: Any, index: int) -> Any:
        return index if labels is None else labels[index]

    is_outlier = np.zeros(table.values.shape, bool)
    segments = []
    for index, result in enumerate(results):
        row, group = divmod(index, len(results) // len(table.values))
        is_outlier[row, result["outliers"]] = True
        owner = label(table.series_labels, row), None if by is None else label(table.group_labels, group)
        for first, last, *rest in result["segments"]:
            segments.append(Segment(*owner, label(table.sample_labels, first), label(table.sample_labels, last), *rest))

    def used(*names: str) -> list[Array]:
        return [np.array([result[name] for result in results], np.float64) for name in names]

    found = Fit(
        table.to_input_form(values), table.to_input_form(is_outlier), segments, *used("lam", "sigma", "threshold")
    )
    found.gain, found.offset, found.correlation = used("gain", "offset", "correlation")
    found.prior = [result["prior"] for result in results]
    return found


def choose_lambda(
    noisy: ArrayLike,
    model: Model | ArrayLike | None = None,
    *,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    sigma: float | None = None,
    image: bool = False,
) -> Choice:
    """Choose the regularisation weight λ that minimises SURE, an estimate of the error that needs no clean signals.

    `denoise` with the result's `lam`, and for a model its `sigma` too, does what it does with `lam="auto"` if the noise
    has one level and no spikes. For other noise, and for series with times, weights or a λ each, see `fit`.
    """
    if model is None and dictionary is None and prior is None:
        if not image:
            raise Error("λ means something else for each prior; give one of model, dictionary and prior")
        model = Model.for_grey_images()
    options = Options(model, dictionary, prior, image, lam="auto", sigma=sigma, for_one_lambda=True)
    assert options.regulariser is not None
    if options.image:
        return Choice(*_core.choose_lambda(as_signals(noisy, "noisy", True), options.regulariser, sigma))
    table = _read_series(noisy, options, ReadOptions())
    if len(table.names) > 1:
        raise Error("each column of a DataFrame has its own λ; give one column, or see `fit`")
    if table.timeline is None and not np.isnan(table.values).any():
        return Choice(*_core.choose_lambda(table.values[:, None, :], options.regulariser, sigma))
    _, results = _core.run_table(table, options, options.strengths(1))
    for result in results:
        choice = Choice(result["lam"], result["sigma"], result["expected_error"])
        if None not in choice:
            return choice
    raise Error("noisy is all gaps; give a series with values in it")


def restore(
    measured: ArrayLike,
    model: Model | ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    kernel: ArrayLike | None = None,
    boundary: str | None = None,
    fourier_mask: ArrayLike | None = None,
    matrix: ArrayLike | None = None,
    shape: tuple[int, int] | None = None,
    dictionary: ArrayLike | None = None,
    prior: str | None = None,
    lam: float | Literal["auto"] | None = None,
    sigma: float | None = None,
    penalty: str | None = None,
    threshold: float | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100_000,
    iterations: int | None = None,
    image: bool = False,
    colour: bool = False,
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | Literal[False] | None = None,
    axis: int | None = None,
    noise: str | None = None,
    gain: float | None = None,
    offset: float | None = None,
    correlation: float | None = None,
    outliers: bool = False,
    separately: bool = False,
    range: tuple[float, float] | None = None,
    volume: bool = False,
) -> Any:
    """Recover signals or images from their measurements, as `cosparse restore` does.

    Give what describes the measurement:
    - `mask`, shaped like the data, or like one signal: non-zero where a sample is known. It may go with a kernel.
    - `kernel`, which the data were convolved with. Its centre is at index `size // 2`, and it is not normalised. The
      `boundary` is "open" (the signal continues unseen beyond the edges), "mirror" or "wrap".
    - `fourier_mask`, with zero frequency at the centre. `measured` is then the complex, orthonormal transform, laid out
      like it: `fftshift(fft2(image, norm="ortho"))`.
    - `matrix`, with a row for each measurement. `measured` has one vector a row, and the results are series, or images
      of the given `shape`.

    The data are images if `image` is true, if the kernel, the Fourier mask or the model is for images, or if no model,
    dictionary or prior is given: the built-in grey model is then used. `sigma` is the noise level of the measured
    values. It and `lam` are estimated unless they are given, but a dictionary matrix is used unscaled. The other
    arguments are those of `denoise`, and every gap is filled.
    """
    if (mask is not None or kernel is not None) + (fourier_mask is not None) + (matrix is not None) != 1:
        raise Error("give a mask or a kernel or both, or else one of fourier_mask and matrix")
    if (boundary is not None and kernel is None) or (shape is not None and matrix is None):
        raise Error("boundary goes with a kernel, and shape with a matrix; leave it out")
    for side in () if shape is None else shape:
        check_counts(**{"a side of shape": side})
    has_no_regulariser = model is None and dictionary is None and prior is None
    image = image or colour or _is_2d(kernel) or _is_2d(fourier_mask) or shape is not None
    image = image or (has_no_regulariser and matrix is None and np.ndim(measured) > 1)
    options = Options.of(locals(), fill=True)
    reading = ReadOptions.of(time, by, weights, missing, axis)
    if options.image and kernel is not None and np.ndim(kernel) != 2:
        raise Error(f"the kernel has {np.ndim(kernel)} dimensions, and this is an image; give rows and columns")
    options.kernel = as_optional_matrix(kernel, "the kernel")
    options.matrix = as_optional_matrix(matrix, "the matrix")

    if fourier_mask is not None or matrix is not None:
        reading.refuse("a Fourier mask or a matrix")
        return _run_fourier_mask_or_matrix(measured, options)
    if options.image:
        options.mask = None if mask is None else as_signals(mask, "the mask", True)
        return _run_images(measured, options, reading, 1)
    table = _read_series(measured, options, reading)
    options.mask = None if mask is None else as_signals(table.arrange(mask, "the mask"), "the mask", False)
    values, _ = _core.run_table(table, options, options.strengths(1))
    return table.to_input_form(values)


def _is_2d(values: ArrayLike | None) -> bool:
    return values is not None and np.ndim(values) == 2 and min(np.shape(values)) > 1


def _read_series(noisy: ArrayLike, options: Options, reading: ReadOptions) -> SeriesTable:
    regulariser = options.regulariser
    if isinstance(regulariser, Model):
        signal_length = regulariser.length
    else:
        signal_length = None if regulariser is None or isinstance(regulariser, str) else len(regulariser)
    # A λ, σ or threshold for each signal fixes the rows as the signals.
    finds_axis = all(np.ndim(given) == 0 for given in (options.lam, options.sigma, options.threshold))
    return series_table(noisy, "noisy", reading, signal_length, warns=True, finds_axis=finds_axis)


def _run_images(noisy: ArrayLike, options: Options, reading: ReadOptions, image_count: int) -> Any:
    """Denoise or restore images. Gaps that are not filled come back as they were: NaN, masked, or their code."""
    strengths = options.strengths(image_count)
    reading._replace(missing=None, weights=None).refuse("an image")
    if reading.weights is not None:
        options.weight_map = as_signals(reading.weights, "weights", True)
    if options.colour and (np.ndim(noisy) != 3 or np.shape(noisy)[0] != 3):
        raise Error(
            f"the image has shape {np.shape(noisy)}; for colour give three planes first, as np.moveaxis(image, 2, 0) does"
        )
    noisy = with_masks(noisy)
    values = with_gaps(noisy, "the image")
    known = values if reading.missing is None else without_codes(values, noisy, reading.missing)
    result = _core.run_array(as_signals(known, "the image", True), options, strengths)[0].reshape(values.shape)
    np.copyto(result, values, where=np.isnan(result))
    return np.ma.masked_invalid(result) if np.ma.isMaskedArray(noisy) else result


def _run_fourier_mask_or_matrix(measured: ArrayLike, options: Options) -> Array:
    """Restore from measurements that do not look like their signals. Leading axes of `measured` count the signals."""
    if options.fourier_mask is None:
        values = np.atleast_1d(with_gaps(measured, "measured"))
        leading_axes = values.shape[:-1]
        values = values.reshape(-1, 1, values.shape[-1])
    else:
        options.fourier_mask = as_signals(options.fourier_mask, "the Fourier mask", options.image)
        sides = options.fourier_mask.shape[1 if options.image else 2 :]
        values = np.asarray(measured)
        if not np.iscomplexobj(values) or values.shape[-len(sides) :] != sides:
            raise Error(
                f"measured is {values.dtype} of shape {values.shape}; give complex values like the mask, {sides}"
            )
        leading_axes = values.shape[: -len(sides)]
        # The compiled half takes real and imaginary parts interleaved.
        interleaved = np.ascontiguousarray(values, np.complex128).view(np.float64)
        values = interleaved.reshape(-1, sides[0] if options.image else 1, 2 * sides[-1])
    result, (height, width) = _core.run_array(values, options, options.strengths(1))
    return result.reshape(*leading_axes, *((height, width) if options.image else (width,)))
