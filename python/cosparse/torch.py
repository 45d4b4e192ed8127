"""The denoiser as a PyTorch layer, differentiable in the signals and in the dictionary."""

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("cosparse.torch needs PyTorch; install it with: pip install torch") from error

from ._autograd import Fista, PositiveCheck
from ._feedback import Error

__all__ = ["Denoiser", "denoise"]


def denoise(
    noisy: torch.Tensor,
    dictionary: torch.Tensor,
    iterations: int = 200,
    step: float | None = None,
    *,
    lam: torch.Tensor | float | None = None,
) -> torch.Tensor:
    """Run FISTA from zero on signals of shape (..., p), with a p × m dictionary.

    `lam` is the regularisation weight λ: one positive number, or a tensor of shape (...) with one for each signal.
    The `step`, which is for `lam` = 1, is a constant to autograd. Its default is within 2.2% below 0.95 / ‖DᵀD‖₂.
    The result is float64 if either tensor is, and otherwise float32. The work is done on the CPU, in that type, or
    with `lam` in float64.
    """
    if noisy.ndim == 0 or noisy.is_complex() or dictionary.is_complex():
        raise Error("give real tensors: signals of shape (..., p), and a p × m dictionary")
    dtype = torch.promote_types(torch.promote_types(noisy.dtype, dictionary.dtype), torch.float32)
    noisy, dictionary = noisy.to(dtype), dictionary.to(dtype)
    if lam is None:
        denoised: torch.Tensor = Fista.call(noisy, dictionary, iterations, step)[0]
        return denoised
    # The derivative in a small λ is a difference of large terms, which float32 would lose.
    lam = torch.as_tensor(lam, dtype=torch.float64, device="cpu")
    if lam.ndim and lam.shape != noisy.shape[:-1]:
        raise Error(f"lam has shape {tuple(lam.shape)}; give one number, or shape {tuple(noisy.shape[:-1])}")
    PositiveCheck.call(lam.detach())
    # Scaling both D and y scales the result, so one dictionary serves every λ.
    lam = lam[..., None]
    return (lam * denoise(noisy.cpu().double() / lam, dictionary, iterations, step)).to(noisy.dtype).to(noisy.device)


class Denoiser(torch.nn.Module):
    """A layer that runs `denoise`, with a copy of the dictionary as its parameter."""

    def __init__(self, dictionary: torch.Tensor, iterations: int = 200) -> None:
        super().__init__()
        self.dictionary = torch.nn.Parameter(torch.as_tensor(dictionary).detach().clone())
        self.iterations = iterations

    def forward(self, noisy: torch.Tensor, lam: torch.Tensor | float | None = None) -> torch.Tensor:
        return denoise(noisy, self.dictionary, self.iterations, lam=lam)
