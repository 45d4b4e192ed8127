import cosparse.torch
import pytest
import torch


def problem(dtype=torch.float64):
    random = torch.Generator().manual_seed(0)
    dictionary = 0.4 * torch.randn(7, 9, generator=random, dtype=dtype)
    return (2 * torch.randn(2, 3, 7, generator=random, dtype=dtype)).requires_grad_(), dictionary.requires_grad_()


def plain_fista(noisy, dictionary, iterations, step):
    z = q = noisy.new_zeros(*noisy.shape[:-1], dictionary.shape[1])
    t = 1.0
    for _ in range(iterations):
        previous, z = z, (q + step * (noisy - q @ dictionary.T) @ dictionary).clamp(-1, 1)
        t, earlier = (1 + (1 + 4 * t * t) ** 0.5) / 2, t
        q = z + (earlier - 1) / t * (z - previous)
    return noisy - z @ dictionary.T


@pytest.mark.parametrize("iterations", [3, 200])
def test_gradcheck_passes_in_both_arguments(iterations):
    assert torch.autograd.gradcheck(lambda y, d: cosparse.torch.denoise(y, d, iterations), problem())


@pytest.mark.parametrize("dtype, tolerance", [(torch.float64, 1e-10), (torch.float32, 1e-3)])
def test_any_loss_has_the_gradient_of_plain_pytorch(dtype, tolerance):
    inputs = problem(dtype)
    ours, plain = (run(*inputs, 40, 0.1) for run in (cosparse.torch.denoise, plain_fista))
    assert ours.dtype == dtype
    gradients = [torch.autograd.grad(denoised.sin().sum(), inputs) for denoised in (ours, plain)]
    torch.testing.assert_close(*gradients, rtol=tolerance, atol=tolerance)


def test_the_module_trains():
    noisy, dictionary = problem()
    layer = cosparse.torch.Denoiser(0.1 * dictionary)
    optimiser, losses = torch.optim.Adam(layer.parameters(), lr=0.05), []
    for _ in range(30):
        optimiser.zero_grad()
        losses.append(layer(noisy.detach()).square().mean())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < 0.2 * losses[0]
