import runpy
from pathlib import Path

import cosparse.torch
import pytest
import torch
from torch import func
from torch.autograd import forward_ad


def problem(dtype=torch.float64):
    random = torch.Generator().manual_seed(0)
    dictionary = 0.4 * torch.randn(7, 9, generator=random, dtype=dtype)
    return (2 * torch.randn(2, 3, 7, generator=random, dtype=dtype)).requires_grad_(), dictionary.requires_grad_()


def plain_fista(noisy, dictionary, iterations, step, bounds=1):
    z = q = noisy.new_zeros(*noisy.shape[:-1], dictionary.shape[1])
    t = 1.0
    for _ in range(iterations):
        previous, z = z, (q + step * (noisy - q @ dictionary.T) @ dictionary).clamp(-bounds, bounds)
        t, earlier = (1 + (1 + 4 * t * t) ** 0.5) / 2, t
        q = z + (earlier - 1) / t * (z - previous)
    return noisy - z @ dictionary.T


@pytest.mark.parametrize("iterations", [3, 200])
def test_gradcheck_passes_in_both_arguments(iterations):
    assert torch.autograd.gradcheck(
        lambda y, d: cosparse.torch.denoise(y, d, iterations), problem(), check_forward_ad=True
    )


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


def both():
    return (lambda y, d, run=run: run(y, d, 40, 0.1).sin() for run in (cosparse.torch.denoise, plain_fista))


def ones(inputs):
    return tuple(torch.cos(3 * tensor.detach()) for tensor in inputs)


def by_forward_ad(layer, *inputs):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(layer(inputs[0], forward_ad.make_dual(inputs[1], ones(inputs)[1]))).tangent


def total(layer):
    return lambda y, d: layer(y, d).sum()


TRANSFORMS = {
    "func.jvp": lambda f, y, d: func.jvp(f, (y, d), ones((y, d))),
    "functional.jvp": lambda f, y, d: torch.autograd.functional.jvp(f, (y, d), ones((y, d))),
    "forward_ad": by_forward_ad,
    "grad": lambda f, y, d: func.grad(total(f), (0, 1))(y, d),
    "jacfwd": lambda f, y, d: func.jacfwd(f, (0, 1))(y[0], d),
    "jacrev": lambda f, y, d: func.jacrev(f, (0, 1))(y[0], d),
    "vmap": lambda f, y, d: func.vmap(f, (2, None))(y.mT, d),
    "vmap over dictionaries": lambda f, y, d: func.vmap(f, (None, 0))(y, torch.stack([d, 0.5 * d])),
    "gradients of each signal": lambda f, y, d: func.vmap(func.grad(total(f), 1), (0, None))(y, d),
    "grad of vmap": lambda f, y, d: func.grad(total(func.vmap(f, (0, None))), 1)(y, d),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_transform_gives_what_plain_pytorch_does(name):
    torch.testing.assert_close(*(TRANSFORMS[name](layer, *problem()) for layer in both()), rtol=1e-10, atol=1e-10)


def penalise_gradient(layer, y, d):
    penalty = torch.autograd.grad(total(layer)(y, d), y, create_graph=True)[0].square().sum()
    return torch.autograd.grad(penalty, (y, d))


SECOND_DERIVATIVES = {
    "backward": penalise_gradient,
    "functional.hessian": lambda f, y, d: torch.autograd.functional.hessian(lambda d: total(f)(y, d), d),
    "functional.hvp": lambda f, y, d: torch.autograd.functional.hvp(total(f), (y, d), ones((y, d))),
    **{
        f"{outer.__name__} of {inner.__name__}": lambda f, y, d, a=outer, b=inner: a(b(total(f), (0, 1)), (0, 1))(
            y[0, 0, :4], d[:4, :3]
        )
        for outer in (func.jacfwd, func.jacrev)
        for inner in (func.jacfwd, func.jacrev)
    },
}


@pytest.mark.parametrize("name", SECOND_DERIVATIVES)
def test_each_second_derivative_is_that_of_plain_pytorch(name):
    found, expected = (SECOND_DERIVATIVES[name](layer, *problem()) for layer in both())
    torch.testing.assert_close(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("iterations", [3, 200])
def test_gradgradcheck_passes_in_every_argument(iterations):
    lam = torch.tensor(0.8, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(
        lambda y, d, lam: cosparse.torch.denoise(y, d, iterations, lam=lam), (*problem(), lam), check_fwd_over_rev=True
    )


def test_a_third_derivative_is_an_error():
    noisy, dictionary = problem()
    with pytest.raises(cosparse.Error, match="third derivative"):
        slope = total(next(both()))(noisy, dictionary)
        for _ in range(3):
            slope = torch.autograd.grad(slope, dictionary, create_graph=True)[0].sum()


def test_an_unstable_step_is_warned_of():
    noisy, dictionary = problem()
    with pytest.warns(RuntimeWarning, match="stable limit"):
        cosparse.torch.denoise(noisy, dictionary, 50, step=10.0).sum().backward()


def test_an_infinite_cotangent_spoils_only_what_it_reaches_and_a_huge_one_is_exact():
    inputs = problem(torch.float32)
    denoised = cosparse.torch.denoise(*inputs)
    cotangent = torch.ones_like(denoised)
    plain, huge = (torch.autograd.grad(denoised, inputs, s * cotangent, retain_graph=True) for s in (1, 2.0**120))
    assert torch.equal(2.0**120 * plain[1], huge[1])
    cotangent[1, 2, 0] = torch.inf
    by_sample, by_weight = torch.autograd.grad(denoised, inputs, cotangent)
    assert torch.equal(by_sample[0], plain[0][0])
    assert by_sample[1, 2].isnan().all() and by_weight.isnan().all()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_converted(dtype):
    halves = [tensor.detach().to(dtype).requires_grad_() for tensor in problem()]
    singles = [tensor.detach().float().requires_grad_() for tensor in halves]
    found, expected = (torch.autograd.grad(cosparse.torch.denoise(*x).sum(), x) for x in (halves, singles))
    torch.testing.assert_close(found, [gradient.to(dtype) for gradient in expected], rtol=0, atol=0)


def test_each_signal_can_have_its_own_differentiable_lambda():
    (noisy, dictionary), lam = problem(), torch.tensor([[0.5, 1, 2], [3, 0.1, 1]], dtype=torch.float64)
    found = cosparse.torch.denoise(noisy, dictionary, 40, 0.1, lam=lam)
    torch.testing.assert_close(found[1, 0], plain_fista(noisy[1, 0], 3 * dictionary, 40, 0.1 / 9))
    layer = cosparse.torch.Denoiser(dictionary, 20)
    assert torch.autograd.gradcheck(layer, (noisy, lam.requires_grad_()), check_forward_ad=True)
    torch.testing.assert_close(func.vmap(layer)(noisy, lam), layer(noisy, lam))
    for bad in (-lam, torch.nan, lam[0]):
        with pytest.raises(cosparse.Error, match="lam has"):
            layer(noisy, bad)


def test_the_derivative_in_a_tiny_lambda_survives_float32():
    inputs = problem()

    def slope(dtype):
        return func.grad(lambda lam: cosparse.torch.denoise(*(x.to(dtype) for x in inputs), lam=lam).sum())

    lam = torch.tensor(1e-7)
    torch.testing.assert_close(slope(torch.float32)(lam), slope(torch.float64)(lam), rtol=1e-4, atol=0)


def test_no_single_call_both_moves_and_converts_a_tensor():
    """Apple's GPU is reported to give zeros for such a call."""
    calls = []

    class Recorder(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function is torch.Tensor.to:
                calls.append(args[1:])
            return function(*args, **(kwargs or {}))

    noisy, dictionary = problem(torch.float32)[:2]
    with Recorder():
        cosparse.torch.denoise(noisy, dictionary, 3, lam=2.0)
    assert calls and all(len(given) == 1 and not isinstance(given[0], torch.Tensor) for given in calls)


def convolution_matrix(filters, shape, padding):
    """The dictionary of filters, from PyTorch's own convolution of each unit signal."""
    units = torch.eye(torch.Size(shape).numel(), dtype=filters.dtype).reshape(-1, 1, *shape)
    if padding:
        units = torch.nn.functional.pad(units, [1] * (2 * len(shape)), padding)
    convolve = torch.nn.functional.conv1d if len(shape) == 1 else torch.nn.functional.conv2d
    return convolve(units, filters[:, None])


@pytest.mark.parametrize("boundary, padding", [("open", None), ("mirror", "replicate"), ("wrap", "circular")])
@pytest.mark.parametrize("shape", [(300,), (19, 21)])
@pytest.mark.parametrize("for_each_signal", [False, True])
def test_weighted_filters_are_plain_pytorchs(shape, boundary, padding, for_each_signal):
    torch.manual_seed(0)
    filters = 0.3 * torch.randn(2, *[3] * len(shape), dtype=torch.float64)
    atoms = convolution_matrix(filters, shape, padding).shape[1:]
    weights = torch.rand(*[9] * for_each_signal, *atoms, dtype=torch.float64)
    inputs = [x.requires_grad_() for x in (2 * torch.randn(9, *shape, dtype=torch.float64), filters, weights)]

    def ours(y, f, b):
        return cosparse.torch.denoise(y, filters=f, boundary=boundary, atom_weights=b, iterations=15, step=0.1)

    def plain(y, f, b):
        matrix = convolution_matrix(f, shape, padding).flatten(1)
        return plain_fista(y.flatten(1), matrix, 15, 0.1, b.flatten(int(for_each_signal))).reshape(y.shape)

    results = [layer(*inputs) for layer in (ours, plain)]
    torch.testing.assert_close(*([w, *torch.autograd.grad(w.sin().sum(), inputs)] for w in results))


@pytest.mark.parametrize("mode", ["reverse", "implicit"])
@pytest.mark.parametrize("weights_shape", [(2, 5), (2, 1, 5)])
def test_weights_and_filters_pass_both_checks_in_both_modes(mode, weights_shape):
    torch.manual_seed(1)
    inputs = (2 * torch.randn(2, 7), 0.5 * torch.randn(2, 3), 0.2 + torch.rand(weights_shape))
    inputs = [x.double().requires_grad_() for x in inputs]

    def layer(y, f, b):
        return cosparse.torch.denoise(y, filters=f, atom_weights=b, mode=mode)

    assert torch.autograd.gradcheck(layer, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(layer, inputs, check_fwd_over_rev=True)


def test_implicit_mode_is_the_exact_denoiser():
    noisy, _ = problem()
    found = cosparse.torch.Denoiser(filters=torch.tensor([[-1.0, 1.0]]), mode="implicit")(noisy[0], lam=0.7)
    exact = cosparse.denoise(noisy[0].detach().numpy(), prior="tv", lam=0.7)
    torch.testing.assert_close(found, torch.from_numpy(exact), rtol=0, atol=1e-12)


def test_the_example_learns_filters():
    losses = runpy.run_path(str(Path(__file__).parents[2] / "examples/torch_filters.py"))["losses"]
    assert losses[-1] < 0.6 * losses[0]


@pytest.mark.parametrize("seed", range(20))
def test_the_default_step_is_the_safe_one_rounded_down(seed):
    torch.manual_seed(seed)
    identity = torch.eye(40, dtype=torch.float64)
    dictionary = (0.2 + seed) * (identity.roll(1, 0) - identity + 0.001 * seed * torch.randn_like(identity))
    step = 2 ** (torch.floor(32 * torch.log2(0.95 / torch.linalg.matrix_norm(dictionary, 2) ** 2)) / 32)
    noisy = torch.randn_like(identity)
    torch.testing.assert_close(cosparse.torch.denoise(noisy, dictionary, 3), plain_fista(noisy, dictionary, 3, step))


def test_implicit_mode_warns_where_the_dictionary_has_no_derivative():
    differences = torch.tensor([[1.0, -1.0], [2.0, -2.0]], dtype=torch.float64, requires_grad=True)
    noisy = torch.tensor([0.1, 0.0, 0.2, 9.0, 9.1, 8.9], dtype=torch.float64)
    with pytest.warns(Warning, match="no derivative in the dictionary"):
        cosparse.torch.denoise(noisy, filters=differences, mode="implicit").square().sum().backward()


def test_forward_over_forward_works_after_another_operation():
    noisy, dictionary = (part.detach() for part in problem())

    def loss(scale, denoise):
        return denoise(noisy[0], scale * dictionary, 5, 0.1).square().sum()

    scale = torch.ones(9, dtype=torch.float64)
    ours, plain = (func.jacfwd(func.jacfwd(loss))(scale, each) for each in (cosparse.torch.denoise, plain_fista))
    torch.testing.assert_close(ours, plain)


def test_filters_with_a_channel_axis_are_those_of_series():
    noisy, filters = problem()[0], torch.tensor([[1.0, -1.0], [0.5, 0.2]], dtype=torch.float64)
    with_channel = cosparse.torch.Denoiser(filters=filters[:, None])
    assert with_channel.iterations == 200
    torch.testing.assert_close(
        with_channel(noisy[..., None, :])[..., 0, :], cosparse.torch.denoise(noisy, filters=filters)
    )
