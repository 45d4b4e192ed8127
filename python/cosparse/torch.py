"""The denoiser as a PyTorch layer, differentiable in the signals, the dictionary and the regularisation weights."""

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("cosparse.torch needs PyTorch; install it with: pip install torch") from error

from ._autograd import apply
from ._feedback import Error
from ._layer import DEFAULT_ITERATIONS, Layer, Product, dictionary_or_filters

__all__ = ["Denoiser", "denoise"]


def denoise(
    noisy: torch.Tensor,
    dictionary: torch.Tensor | None = None,
    iterations: int | None = None,
    step: float | None = None,
    *,
    filters: torch.Tensor | None = None,
    boundary: str | None = None,
    lam: torch.Tensor | float | None = None,
    atom_weights: torch.Tensor | None = None,
    mode: str = "reverse",
    tolerance: float | None = None,
    ridge: float | None = None,
) -> torch.Tensor:
    """Denoise signals of shape (..., p) with a p × m `dictionary`, or with `filters`.

    Filters are count × taps for series, and count × height × width for images of shape (..., height, width). Their
    `boundary` is "open", "mirror" or "wrap": by default open for series and mirrored for images.

    The penalty is λ Σ bⱼ |(Dᵀw)ⱼ|. `lam` is one number, or has shape (...) with one for each signal. The `atom_weights` b
    broadcast to (..., m), or for filters to (..., count, *positions), so λ may vary in space.

    In reverse mode, FISTA runs 200 `iterations` from zero, and those are differentiated. Its `step` is a constant, by
    default within 2.2% below 0.95 / ‖DᵀD‖₂. With `mode="implicit"` the solution is exact, and so is its derivative,
    unless `iterations` or a `tolerance` end the solve sooner. A `ridge` then keeps the derivative bounded.

    The result is float64 if the signals or the dictionary are, and otherwise float32. The work is done on the CPU.
    """
    noisy, weights = torch.as_tensor(noisy), torch.as_tensor(dictionary_or_filters(dictionary, filters))
    if noisy.is_complex() or weights.is_complex():
        raise Error("the signals or the dictionary are complex; give real tensors")
    layer = Layer(boundary, mode, iterations, step, tolerance, ridge)
    layer = layer.completed(tuple(noisy.shape), tuple(weights.shape), has_filters=filters is not None)
    dtype = torch.promote_types(torch.promote_types(noisy.dtype, weights.dtype), torch.float32)
    # Apple's GPU is reported to give zeros for one call that both converts and moves.
    factors = [None if x is None else torch.as_tensor(x, dtype=dtype).to(noisy.device) for x in (lam, atom_weights)]
    point = layer.point(noisy.to(dtype), weights.to(dtype), factors[0], factors[1], torch.broadcast_to)
    return apply(Product(layer, len(point)), point)[0]


class Denoiser(torch.nn.Module):
    """A layer that runs `denoise`, with a copy of the `dictionary` or of the `filters` as its parameter."""

    has_filters: bool = False
    boundary: str | None = None
    mode: str = "reverse"
    step: float | None = None
    tolerance: float | None = None
    ridge: float | None = None

    def __init__(
        self,
        dictionary: torch.Tensor | None = None,
        iterations: int | None = None,
        *,
        filters: torch.Tensor | None = None,
        boundary: str | None = None,
        mode: str = "reverse",
        step: float | None = None,
        tolerance: float | None = None,
        ridge: float | None = None,
    ) -> None:
        super().__init__()
        parameter = torch.nn.Parameter(torch.as_tensor(dictionary_or_filters(dictionary, filters)).detach().clone())
        self.has_filters = filters is not None
        if self.has_filters:
            self.filters = parameter
        else:
            self.dictionary = parameter
        self.iterations = DEFAULT_ITERATIONS if iterations is None and mode == "reverse" else iterations
        self.boundary, self.mode, self.step, self.tolerance, self.ridge = boundary, mode, step, tolerance, ridge

    def forward(
        self, noisy: torch.Tensor, lam: torch.Tensor | float | None = None, atom_weights: torch.Tensor | None = None
    ) -> torch.Tensor:
        return denoise(
            noisy,
            None if self.has_filters else self.dictionary,
            self.iterations,
            self.step,
            filters=self.filters if self.has_filters else None,
            boundary=self.boundary,
            lam=lam,
            atom_weights=atom_weights,
            mode=self.mode,
            tolerance=self.tolerance,
            ridge=self.ridge,
        )
