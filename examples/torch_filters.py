"""Learn eight filters of 3 × 3 in PyTorch, to denoise images of blocks."""

import cosparse.torch
import torch

torch.manual_seed(0)
layer = cosparse.torch.Denoiser(filters=0.02 * torch.randn(8, 3, 3), iterations=30)
optimiser = torch.optim.Adam(layer.parameters(), lr=0.003)
losses = []

for step in range(301):
    levels = 2 * torch.randn(8, 1, 5, 5)
    clean = torch.nn.functional.interpolate(levels, size=(32, 32))[:, 0]
    loss = (layer(clean + 0.5 * torch.randn_like(clean)) - clean).square().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    with torch.no_grad():
        # Filters that sum to zero ignore the brightness, and train far better.
        layer.filters -= layer.filters.mean(dim=(1, 2), keepdim=True)
    losses.append(loss.item())
    if step % 100 == 0:
        print(f"step {step}: mean square error {loss.item():.4f}")
