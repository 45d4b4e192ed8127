"""Learn a dictionary in PyTorch, for an ℓ1 loss that the command line does not offer."""

import cosparse.torch
import torch

torch.manual_seed(0)
layer = cosparse.torch.Denoiser(0.05 * torch.randn(16, 24), iterations=60)
optimiser = torch.optim.Adam(layer.parameters(), lr=0.01)

for step in range(801):
    clean = (3 * torch.randn(64, 16) * (torch.rand(64, 16) < 0.15)).cumsum(dim=1)
    clean -= clean.mean(dim=1, keepdim=True)
    loss = (layer(clean + torch.randn_like(clean)) - clean).abs().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    if step % 200 == 0:
        print(f"step {step}: mean absolute error {loss.item():.3f}")
