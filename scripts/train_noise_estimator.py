"""Trains the small network that tells an image's noise from its texture, and writes models/noise.json.

Usage: train_noise_estimator.py FOLDER, with the 400 grey BSD training images in the folder.

src/noise/network.rs computes the same features, and describes the network.
"""

import io
import json
import sys
from pathlib import Path

import numpy as np
import simulate_noise as simulate
import torch
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image, ImageDraw
from scipy import fft, ndimage
from simulate_noise import Array, Random, log_uniform
from torch import Tensor, nn

SCENES, SIDE, STRIDE = 14_000, 240, 9
STEPS, BATCH, BLOCKS, HIDDEN = 40_000, 48, 160, 32
BLOCK, BAND_JITTER = 16, 0.4
BAND_EDGES = np.array([0, 1, 2, 3, 5, 8, 12, 16])
BANDS = len(BAND_EDGES) - 1
ENERGIES = BANDS * BANDS - 1
# The band whose energy sets the scale of the others. The DC band is left out, hence the 1.
REFERENCE_BAND = 3 * BANDS + 3 - 1


def scene(photographs: list[Image.Image], random: Random) -> Image.Image:
    """Four of the photographs side by side, or one mirrored four times, with a random tint."""
    chosen = random.integers(len(photographs), size=4 if random.random() < 0.5 else 1)
    tiles = [np.array(photographs[index], float) for index in np.resize(chosen, 4)]
    grey = np.block([[tiles[0], tiles[1][:, ::-1]], [tiles[2][::-1], tiles[3][::-1, ::-1]]])
    tints = ndimage.zoom(random.lognormal(0, 0.2, (4, 4, 3)), (len(grey) / 4, len(grey) / 4, 1), order=1)
    return Image.fromarray((grey[..., None] * tints).clip(0, 255).astype(np.uint8))


def fine_texture(random: Random) -> Array:
    """Small shapes that cover each other with no flat area between them, as gravel or foliage does (a dead-leaves model)."""
    canvas = Image.new("L", (2 * SIDE, 2 * SIDE), 128)
    pen, smallest, contrast = ImageDraw.Draw(canvas), log_uniform(random, 1.5, 6), log_uniform(random, 25, 120)
    stretch = random.permutation([1, 1 if random.random() < 0.6 else random.uniform(1, 4)])
    for _ in range(int(SIDE**2 / smallest**2 / 2)):
        centre, radii = random.uniform(0, 2 * SIDE, 2), stretch * smallest * 5 ** random.random()
        pen.ellipse((*(centre - radii), *(centre + radii)), int(128 + contrast * random.uniform(-1, 1)))
    return simulate.blurred(np.array(canvas.reduce(2), float), random.uniform(0, 1.2))


def clean_image(photograph: Image.Image, random: Random) -> Array:
    kind = random.random()
    if kind > 0.88:
        return fine_texture(random)
    if kind < 0.06:
        return np.asarray(255 * simulate.printed_shapes(SIDE, random).mean(0))
    if kind < 0.12:
        return simulate.specimen(photograph, SIDE, random)
    if kind < 0.22:
        sharp = 255 * simulate.random_crop(photograph, SIDE, 1, random).mean(0)
        return simulate.blurred(sharp, log_uniform(random, 0.7, 3))
    if kind < 0.47:
        # Sharpened and aliased, so that texture reaches the highest frequencies, as it does in many scans.
        grey = np.array(photograph, float).mean(2)
        grey += random.uniform(0, 1.5) * (grey - simulate.blurred(grey, 1))
        return np.asarray(ndimage.zoom(grey, SIDE / len(grey), order=int(random.integers(2)))).clip(0, 255)
    if kind < 0.62:
        return np.asarray(255 * simulate.random_crop(photograph, SIDE, log_uniform(random, 0.67, 2), random).mean(0))
    top, left = random.integers(photograph.height - SIDE, size=2)
    return np.asarray(
        np.rot90(np.array(photograph, float)[top : top + SIDE, left : left + SIDE].mean(2), int(random.integers(4)))
    )


def compressed(image: Array, random: Random) -> Array:
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=int(random.integers(65, 96))
    )
    return np.array(Image.open(file), float)


def edited_photograph(photograph: Image.Image, random: Random) -> tuple[Array, Array]:
    """The brightness of a camera's pair. Some scenes have large plain areas, and some pictures have been given more contrast
    and saved again, which leaves their highlights and shadows with hardly any noise."""
    if random.random() < 0.3:
        grey = simulate.blurred(np.array(photograph, float).mean(2), log_uniform(random, 3, 12))
        patches = random.uniform(0, 255, 6)[np.searchsorted(np.quantile(grey, np.sort(random.random(5))), grey)]
        photograph = Image.fromarray((0.8 * patches + 0.2 * grey).astype(np.uint8)).convert("RGB")
    noisy, clean = (image.mean(0) for image in simulate.camera(photograph, SIDE, random))
    if random.random() < 0.5:
        middle, width = np.quantile(clean, random.uniform(0.2, 0.8)), random.uniform(0.8, 2.5) * clean.std() + 15
        slope = min(random.uniform(0.8, 1.5), 127 / width)
        noisy, clean = (127 + slope * width * np.tanh((image - middle) / width) for image in (noisy, clean))
        noisy = compressed(noisy, random) if random.random() < 0.7 else noisy.round()
    return noisy, clean


def image_and_noise(photograph: Image.Image, random: Random) -> tuple[Array, Array]:
    """A grey image from a camera or a microscope, or a clean one, or one with white, compressed or filtered noise."""
    kind = random.choice(
        ["camera", "microscope", "clean", "white", "jpeg", "filtered"], p=[0.36, 0.1, 0.15, 0.24, 0.07, 0.08]
    )
    if kind == "camera":
        noisy, clean = edited_photograph(photograph, random)
        return noisy, noisy - clean
    if kind == "microscope":
        noisy, clean = simulate.stabilised_pair(simulate.microscope(photograph, SIDE, random), random, 6)
        # The mean of five frames has a fifth of the noise's variance.
        return 8 * noisy, 8 * (noisy - clean) / np.sqrt(1.2)
    clean = clean_image(photograph, random)
    noise = random.standard_normal(clean.shape)
    if kind == "clean":
        return clean.round(), clean.round() - clean
    if kind == "filtered":
        widths = random.uniform(0.3, 1.1) * np.array([1, 1 if random.random() < 0.6 else random.random()])
        noise = ndimage.gaussian_filter(noise, random.permutation(widths))
        noise = noise if random.random() < 0.8 else ndimage.uniform_filter(random.standard_normal(clean.shape), (1, 3))
    noisy = clean + noise / noise.std() * log_uniform(random, 1.5, 60 if kind == "white" else 25)
    if kind == "jpeg":
        noisy = compressed(noisy, random)
    elif random.random() < 0.4:
        noisy = noisy.round().clip(0, 255)
    return noisy, noisy - clean


def block_statistics(image: Array) -> Array:
    """The log energies of the bands, two measures of kurtosis and the mean, for a grid of blocks."""
    blocks = sliding_window_view(image, (BLOCK, BLOCK))[::STRIDE, ::STRIDE]
    power = fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2
    sums = np.add.reduceat(np.add.reduceat(power, BAND_EDGES[:-1], 2), BAND_EDGES[:-1], 3)
    energies = (sums / np.outer(np.diff(BAND_EDGES), np.diff(BAND_EDGES))).reshape(*blocks.shape[:2], -1)[..., 1:]
    statistics = [np.log(energies + 1e-6 * energies.mean(2, keepdims=True) + 1e-12)]
    for lag in (1, 2):
        rows = blocks[..., lag:, :] - blocks[..., :-lag, :]
        mixed = abs(rows[..., lag:] - rows[..., :-lag]) + 1e-12
        statistics.append(np.log((mixed**2).mean((2, 3)) / mixed.mean((2, 3)) ** 2)[..., None])
    return np.concatenate([*statistics, blocks.mean((2, 3))[..., None]], 2)


def has_fine_detail(statistics: Tensor) -> Tensor:
    """Which blocks have any energy in the reference band. Compression leaves some with none, however noisy the rest."""
    energies = statistics[..., :ENERGIES]
    return energies[..., REFERENCE_BAND] > (energies.logsumexp(2) + float(np.log(3e-6 / ENERGIES))).clamp(min=-20)


def features(statistics: Tensor, is_kept: Tensor) -> tuple[Tensor, Tensor]:
    """The network's inputs, which do not depend on the image's units, and the logarithm of the σ that they refer to."""
    kept = statistics.masked_fill(~is_kept[..., None], torch.nan)
    reference = kept[..., REFERENCE_BAND].nanquantile(0.25, 1, keepdim=True, interpolation="lower")
    energies = ((statistics[..., :ENERGIES] - reference[..., None]) / 4).clamp(-3, 3)
    above_darkest = statistics[..., -1] - kept[..., -1].nan_to_num(torch.inf).amin(1, keepdim=True)
    level = torch.log1p(above_darkest.clamp(min=0) / (reference / 2).exp()) / 4
    return torch.cat([energies, statistics[..., ENERGIES:-1].clamp(max=3), level[..., None]], 2), reference[:, 0] / 2


class Estimator(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.blocks = nn.Sequential(nn.Linear(ENERGIES + 3, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU())
        self.attention = nn.Linear(HIDDEN, 1)
        self.image = nn.Sequential(nn.Linear(2 * HIDDEN + 1, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 2))

    def forward(self, inputs: Tensor, is_kept: Tensor, log_blocks: Tensor) -> Tensor:
        hidden = self.blocks(inputs)
        excluded = torch.where(is_kept, 0, -1e9)[..., None]
        pooled = [(hidden * weights.softmax(1)).sum(1) for weights in (excluded, excluded + self.attention(hidden))]
        outputs: Tensor = self.image(torch.cat([*pooled, log_blocks[:, None] / 4], 1))
        return outputs


def simulated(folder: Path) -> tuple[Tensor, Tensor, Tensor]:
    """For each scene its blocks' statistics, the noise's energy at two scales in each block, and its correlation."""
    photographs = [Image.open(path).copy() for path in sorted(folder.iterdir())]
    statistics, energies, correlations = [], [], []
    for random in map(np.random.default_rng, range(SCENES)):
        image, noise = image_and_noise(scene(photographs, random), random)
        statistics.append(block_statistics(image).astype("f4"))
        at_scales = []
        for scale in (2, 4):
            band = ndimage.uniform_filter(noise, scale) * scale / 6
            for axis in (0, 1):
                band = np.roll(band, scale, axis) - 2 * band + np.roll(band, -scale, axis)
            at_scales.append(sliding_window_view(band**2, (BLOCK, BLOCK))[::STRIDE, ::STRIDE].mean((2, 3)))
        energies.append(np.stack(at_scales, 2).astype("f4"))
        noise = noise - noise.mean()
        products = (noise[1:] * noise[:-1]).mean() + (noise[:, 1:] * noise[:, :-1]).mean()
        correlations.append(products / 2 / (noise.var() + 1e-12))
    return torch.tensor(np.array(statistics)), torch.tensor(np.array(energies)), torch.tensor(correlations).float()


def train(statistics: Tensor, energies: Tensor, correlations: Tensor) -> Estimator:
    torch.manual_seed(0)
    estimator, grid = Estimator(), statistics.shape[1]
    optimiser = torch.optim.AdamW(estimator.parameters(), 1.0, weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=STEPS)
    for step in range(STEPS):
        # Each example is a random rectangle of a scene, so that some are small, and some are all texture.
        scenes = torch.randint(len(statistics), (BATCH, 1))
        sides = (4 + (grid - 4) * torch.rand(2, BATCH, 1) * 1.5).clamp(max=grid)
        rows, columns = (
            (torch.rand(2, BATCH, 1) * (grid - sides) + torch.rand(2, BATCH, BLOCKS) * sides).long().clamp(max=grid - 1)
        )
        chosen = statistics[scenes, rows, columns]
        is_kept = has_fine_detail(chosen)
        is_kept[:, 0] |= ~is_kept.any(1)
        # Real instruments shape the spectrum in ways that the simulations do not, so each band gets a random gain.
        chosen[..., :ENERGIES] += BAND_JITTER * torch.randn(BATCH, 1, ENERGIES) * torch.rand(BATCH, 1, 1)
        inputs, reference = features(chosen, is_kept)
        log_blocks = ((STRIDE * (sides - 1) + BLOCK).prod(0)[:, 0] / BLOCK**2).log()
        log_level, correlation = estimator(inputs, is_kept, log_blocks).T

        # The loss follows the decibels that a wrong level costs a denoiser. Too low a level costs more than one that is
        # as much too high, and an error of a grey level or so costs little.
        kept_energies = (energies[scenes, rows, columns] * is_kept[..., None]).sum(1) / is_kept.sum(1, keepdim=True)
        true_level = kept_energies.prod(1) ** 0.25
        error = (log_level.clamp(max=4) + reference).exp() - true_level
        tolerance = torch.where(error < 0, 0.4 * true_level + 0.5, 0.6 * true_level + 1.5)
        # That loss is flat far below the true level, so a small term in the logarithm leads back from there.
        log_error = (log_level + reference - (true_level + 1e-3).log()) * (true_level > 1)
        correlation_error = (correlation - correlations[scenes[:, 0]]) * (true_level > 1)
        loss = (torch.log1p((error / tolerance) ** 2) + 0.1 * log_error.abs() + correlation_error**2).mean()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(estimator.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % 2000 == 0:
            print(f"step {step}, loss {loss.item():.3f}", flush=True)
    return estimator


def save(estimator: Estimator, path: Path) -> None:
    def rows(layer: nn.Module) -> list[list[float]]:
        """Each output's weights, and then its offset."""
        assert isinstance(layer, nn.Linear)
        return [
            [round(value, 4) for value in row] for row in torch.cat([layer.weight, layer.bias[:, None]], 1).tolist()
        ]

    layers = {
        "blocks": [rows(layer) for layer in estimator.blocks[::2]],
        "attention": rows(estimator.attention),
        "image": [rows(layer) for layer in estimator.image[::2]],
    }
    path.write_text(json.dumps(layers, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    save(train(*simulated(Path(sys.argv[1]))), Path(__file__).parent.parent / "models/noise.json")
