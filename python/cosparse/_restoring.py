"""Restoring from a blur, a mask, a Fourier mask or a matrix."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, count, rows_of, stack, with_gaps
from ._core import Model
from ._denoising import Effort, choose_regulariser, series_sheet, treat_images, treatment, with_strengths
from ._feedback import Error
from ._tables import Options


def restore(
    measured: ArrayLike,
    model: Model | None = None,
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
    time: Any = None,
    by: Any = None,
    weights: Any = None,
    missing: ArrayLike | None = None,
    axis: int | None = None,
    noise: str = "white",
    outliers: bool = False,
    separately: bool = False,
    range: tuple[float, float] | None = None,
    volume: bool = False,
) -> Any:
    """Recover signals or images from their measurements, as `cosparse restore` does.

    Give what describes the measurement:
    - `mask`, shaped like the data, or like one signal: not zero where a sample is known. It may go with a kernel.
    - `kernel`, which the data were convolved with. Its centre is at index `size // 2`, and it is used as it is. The
      `boundary` is "open" (a scene that goes on beyond the frame), "mirror" or "wrap".
    - `fourier_mask`, with zero frequency at the centre. `measured` is then the complex, orthonormal transform, laid out
      like it: `fftshift(fft2(image, norm="ortho"))`.
    - `matrix`, with a row for each measurement. `measured` has one vector a row, and the results are series, or images
      of the given `shape`.

    The data are images if `image` is true, if the kernel, the Fourier mask or the model is for images, or if no model,
    dictionary or prior is given: the built-in grey model is then used. `sigma` is that of the measured values. It and
    `lam` are worked out unless they are given, but a bare dictionary is taken as it is. The rest is as in `denoise`,
    and every gap is filled.
    """
    _ensure_one_measurement(mask, kernel, fourier_mask, matrix)
    if (boundary is not None and kernel is None) or (shape is not None and matrix is None):
        raise Error("boundary goes with a kernel, and shape with a matrix; leave it out")
    sides = None if shape is None else [count(side, "a side of shape") for side in shape]
    is_unguided = model is None and dictionary is None and prior is None
    image = image or _is_plane(kernel) or _is_plane(fourier_mask) or shape is not None
    image = image or (is_unguided and matrix is None and np.ndim(measured) > 1)
    regulariser, image = choose_regulariser(model, dictionary, prior, image, penalty)
    effort = Effort(tolerance, max_iterations, iterations, penalty, rounds)
    effort = with_strengths(effort, (lam, sigma, threshold), 1)
    options = Options(time, by, weights, missing, axis)
    treated = treatment(noise, outliers, separately, fill=True, range=range, volume=volume)
    if image and kernel is not None and np.ndim(kernel) != 2:
        raise Error(f"the kernel has {np.ndim(kernel)} dimensions, and this is an image; give rows and columns")
    treated |= {"kernel": rows_of(kernel, "the kernel"), "boundary": boundary, "matrix": rows_of(matrix, "the matrix")}
    treated |= {"shape": sides, "image": image}

    if fourier_mask is None and matrix is None:
        if image:
            treated["mask"] = None if mask is None else stack(mask, "the mask", True)
            return treat_images(measured, regulariser, effort, treated, options)
        series = series_sheet(measured, regulariser, options)
        treated["mask"] = None if mask is None else stack(series.arrange(mask, "the mask"), "the mask", False)
        return series.restore(_core.fit(series, regulariser, effort, treated)[0])

    options.refuse("a Fourier mask or a matrix")
    if fourier_mask is None:
        values = np.atleast_1d(with_gaps(measured, "measured"))
        leading, readings = values.shape[:-1], values.reshape(-1, 1, values.shape[-1])
    else:
        treated["fourier_mask"] = stack(fourier_mask, "the Fourier mask", image)
        leading, readings = _spectra(measured, treated["fourier_mask"].shape[1 if image else 2 :])
    found, (height, width) = _core.treat(readings, regulariser, effort, treated)
    return found.reshape(*leading, *((height, width) if image else (width,)))


def _ensure_one_measurement(*given: ArrayLike | None) -> None:
    mask, kernel, fourier_mask, matrix = (part is not None for part in given)
    if (mask or kernel) + fourier_mask + matrix != 1:
        raise Error("give a mask or a kernel or both, or else one of fourier_mask and matrix")


def _is_plane(values: ArrayLike | None) -> bool:
    return values is not None and np.ndim(values) == 2 and min(np.shape(values)) > 1


def _spectra(measured: ArrayLike, sides: tuple[int, ...]) -> tuple[tuple[int, ...], Array]:
    """The leading sides, and each spectrum with its real and imaginary parts in turn."""
    values = np.asarray(measured)
    if not np.iscomplexobj(values) or values.shape[-len(sides) :] != sides:
        raise Error(f"measured is {values.dtype} of shape {values.shape}; give complex values like the mask, {sides}")
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return values.shape[: -len(sides)], parts.reshape(-1, sides[0] if len(sides) > 1 else 1, 2 * sides[-1])
