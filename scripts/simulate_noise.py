"""Simulates pairs of noisy and clean images, as a camera or a fluorescence microscope gives them.

Usage: simulate_noise.py (camera | microscope) PHOTOGRAPHS OUT [COUNT [SEED]]

The pairs go into OUT/noisy and OUT/clean, ready for `cosparse learn`. Each is scaled so that its noise is about as strong
as white noise of σ = 10 at the scales of 2 and 4 pixels, which is the level that `cosparse denoise` rescales a model to.
A microscope's pairs are stabilised first, as they are in denoising.
"""

import io
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

Array = NDArray[np.float64]
Random = np.random.Generator
LEVEL = 10.0
# The standard deviation of the logarithm of an estimated level, which the models must tolerate.
LEVEL_ERROR = 0.12
SIDE, MARGIN = 144, 8
LUMINANCE = np.array([0.299, 0.587, 0.114])


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def blurred(image: Array, width: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(image, width, axes=(-2, -1)))


def random_field(random: Random, side: int, width: float) -> Array:
    field = ndimage.gaussian_filter(random.standard_normal((side, side)), width, mode="wrap")
    return np.asarray(field / field.std())


def random_crop(photograph: Image.Image, side: int, zoom: float, random: Random) -> Array:
    """A magnified part of a photograph, from 0 to 1, with its planes first."""
    size = min(side / zoom, *photograph.size)
    left, top = (random.uniform(0, length - size) for length in photograph.size)
    box = (left, top, left + size, top + size)
    planes = [plane.convert("F").resize((side, side), Image.Resampling.BICUBIC, box) for plane in photograph.split()]
    return np.asarray(np.rot90(np.clip(np.array(planes, float) / 255, 0, 1), int(random.integers(4)), (1, 2)))


def printed_shapes(side: int, random: Random) -> Array:
    """Overlapping discs, polygons and strokes in plain colours, such as man-made things have."""
    canvas = Image.new("RGB", (4 * side, 4 * side))
    pen = ImageDraw.Draw(canvas)
    for index in range(int(log_uniform(random, 4, 120))):
        size = 40 * side if index == 0 else log_uniform(random, 16, 3 * side)
        centre = random.uniform(0, 4 * side, 2)
        colour = tuple(np.clip(random.normal(random.uniform(0, 255), 45, 3), 0, 255).astype(int))
        corners = [tuple(centre + size * random.uniform(-1, 1, 2)) for _ in range(4)]
        kind = 0 if index == 0 else random.integers(3)
        if kind == 0:
            pen.ellipse((*(centre - size / 2), *(centre + size / 2)), colour)
        elif kind == 1:
            pen.polygon(corners, colour)
        else:
            pen.line(corners, colour, int(random.integers(4, 24)))
    shading = np.exp(0.1 * random_field(random, side, 30) + 0.03 * random.random() * random_field(random, side, 1.5))
    return np.asarray(np.clip(shading * np.array(canvas.reduce(4), float).transpose(2, 0, 1) / 255, 0, 1))


def demosaiced(raw: Array, sharpness: float) -> Array:
    """Interpolates a Bayer mosaic. A sharpness of 1 corrects green as Malvar, He and Cutler (2004) do."""
    masks = np.zeros_like(raw)
    masks[0, ::2, ::2] = masks[1, ::2, 1::2] = masks[1, 1::2, ::2] = masks[2, 1::2, 1::2] = 1
    mosaic = (raw * masks).sum(0)
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    laplacian = np.zeros((5, 5))
    laplacian[2, ::4] = laplacian[::4, 2] = -1 / 8
    laplacian[2, 2] = 1 / 2
    green = ndimage.convolve(mosaic * masks[1], cross, mode="mirror")
    green += sharpness * (1 - masks[1]) * ndimage.convolve(mosaic, laplacian, mode="mirror")
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 4
    red, blue = (green + ndimage.convolve((mosaic - green) * mask, tent, mode="mirror") for mask in masks[::2])
    return np.array([red, green, blue])


def camera(photograph: Image.Image, side: int, random: Random) -> tuple[Array, Array]:
    """A JPEG at a high ISO setting, and the same without noise. The scene is taken back to raw values as in Brooks et
    al. (2019), "Unprocessing images for learned raw denoising", and then developed."""
    if random.random() < 0.2:
        scene = printed_shapes(side, random)
    else:
        scene = random_crop(photograph, side, log_uniform(random, 0.8, 4), random)
        scene = scene[random.permutation(3)] if random.random() < 0.3 else scene
    scene = blurred(scene, log_uniform(random, 0.4, 1.2))

    linear = np.linspace(0, 1, 4096)
    tone = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    tone += random.uniform(0, 0.7) * (3 * tone**2 - 2 * tone**3 - tone)
    saturation = random.uniform(1.2, 2)
    colour_matrix = saturation * np.eye(3) + (1 - saturation) * np.array([0.25, 0.6, 0.15])
    white_balance = np.array([random.uniform(1.3, 2.3), 1, random.uniform(1.3, 2.4)])[:, None, None]
    exposed = np.interp(scene, tone, linear) * random.uniform(0.3, 1)
    raw = np.tensordot(np.linalg.inv(colour_matrix), exposed, 1) / white_balance

    sharpness, colour_blur, colour_kept = random.random(), random.uniform(0.5, 3), random.uniform(0, 0.7)
    luminance_blur, unsharp_amount, unsharp_width = random.uniform(0.3, 0.8), random.random(), random.uniform(0.8, 1.5)

    def developed(raw: Array) -> Array:
        colours = np.tensordot(colour_matrix, demosaiced(raw * white_balance, sharpness), 1)
        image = 255 * np.interp(colours, linear, tone)
        luminance = np.tensordot(LUMINANCE, image, 1)
        colour = colour_kept * (image - luminance) + (1 - colour_kept) * blurred(image - luminance, colour_blur)
        luminance = blurred(luminance, luminance_blur)
        return np.asarray(
            np.clip(luminance + unsharp_amount * (luminance - blurred(luminance, unsharp_width)) + colour, 0, 255)
        )

    gain = log_uniform(random, 2e-4, 4e-3)
    variance = gain * raw.clip(0) + (gain * random.uniform(0.5, 2.5)) ** 2
    clean = developed(raw)
    noise = developed(raw + np.sqrt(variance) * random.standard_normal((side, side))) - clean

    # A camera's own noise reduction smooths the flat areas, and leaves the noise along edges.
    contrast = blurred((clean - blurred(clean, 1.5)).mean(0) ** 2, 1.5)
    kept = 1 - random.uniform(0, 0.65) * noise.var() / (noise.var() + contrast)
    noisy = clean + kept * noise + (1 - kept) * blurred(noise, random.uniform(1, 2.5))

    file = io.BytesIO()
    stored = Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8).transpose(1, 2, 0))
    stored.save(file, "JPEG", quality=int(random.choice([75, 85, 92, 95, 98, 98])), subsampling=int(random.integers(3)))
    return np.array(Image.open(file), float).transpose(2, 0, 1), clean


def filaments(random: Random, side: int, count: int, length: float, bend: float) -> Array:
    image = np.zeros((side, side))
    for _ in range(count):
        turns = bend * ndimage.gaussian_filter1d(random.standard_normal(int(4 * length * random.random()) + 2), 6)
        angles = random.uniform(0, 2 * np.pi) + np.cumsum(turns)
        path = random.uniform(0, side, (2, 1)) + 0.5 * np.cumsum([np.cos(angles), np.sin(angles)], 1)
        np.add.at(image, tuple(path.astype(int) % side), random.lognormal(0, 0.6))
    return image


def specimen(photograph: Image.Image, side: int, random: Random) -> Array:
    """Filaments, mitochondria, nuclei or tissue, blurred by the optics and with haze from out of focus."""
    outline = random_field(random, side, random.uniform(12, 35)) - random.uniform(-1, 0.6)
    cells = 0.02 + 1 / (1 + np.exp(-random.uniform(2, 12) * outline))
    texture = np.exp(random.uniform(0.05, 0.5) * random_field(random, side, log_uniform(random, 0.8, 3)))
    kind = random.integers(5)
    if kind == 0:
        fibres = filaments(random, side, int(side * log_uniform(random, 0.1, 1.5)), 70, 0.02)
        stain = cells * (fibres + random.random() * texture)
    elif kind == 1:
        rods = filaments(random, side, int(side * log_uniform(random, 0.3, 3)), random.uniform(1, 14), 0.12)
        stain = cells * (blurred(rods, random.uniform(0.3, 1.3)) + 0.2 * random.random() * texture)
    elif kind == 2:
        nuclei = random_field(random, side, random.uniform(5, 22))
        stain = (0.02 + (nuclei > np.quantile(nuclei, random.uniform(0.5, 0.9)))) * texture
    else:
        tissue = random_crop(photograph, side, random.uniform(0.8, 2), random).mean(0) ** random.uniform(1, 3)
        stain = tissue * (cells * texture if kind == 3 else 1)
    image = blurred(stain, log_uniform(random, 0.55, 2))
    image += random.uniform(0, 0.7) * blurred(image, random.uniform(4, 15))
    return np.asarray(image / np.quantile(image, 0.998) * random.uniform(50, 250) + random.uniform(0, 4))


def microscope(photograph: Image.Image, side: int, random: Random) -> Callable[[], Array]:
    """A function that takes 8-bit frames of one specimen. A third of the detectors correlate neighbouring pixels."""
    light = specimen(photograph, side, random)
    is_camera = random.random() < 1 / 3
    gain, excess = log_uniform(random, 1.5, 25), random.uniform(0, 0.5)
    read_noise = random.uniform(0.5, 14 if is_camera else 3)
    offset = random.uniform(0, 30 if is_camera else 8)
    # A scanning detector's bandwidth spreads a little of each pixel along its row.
    spread = [random.uniform(0.4, 0.9)] * 2 if is_camera else [0, random.uniform(0, 0.45)]

    def frame() -> Array:
        photons = random.poisson(light / gain)
        deviation = np.sqrt((gain * excess) ** 2 * photons + read_noise**2)
        signal = gain * photons + deviation * random.standard_normal(light.shape)
        return np.asarray(ndimage.gaussian_filter(signal, spread) + offset).round().clip(0, 255)

    return frame


def stabilised_pair(frame: Callable[[], Array], random: Random, count: int = 64) -> tuple[Array, Array]:
    """One of `count` frames and the mean of the others, after an Anscombe transform whose parameters are a little off."""
    frames = np.array([frame() for _ in range(count)])
    level, variance = frames.mean(0).ravel(), frames.var(0).ravel()
    offset = np.quantile(level, 0.01)
    gain, floor = np.polyfit(level - offset, variance, 1, w=1 / (abs(level - offset) + 5))
    gain = max(gain, 1e-3)
    floor = (max(floor, 0) + 0.375 * gain**2 + 0.1) * log_uniform(random, 0.6, 1.7)
    above = frames - offset
    transformed = 2 * above / (np.sqrt(floor + gain * above.clip(0)) + np.sqrt(floor))
    return transformed[0], transformed[1:].mean(0)


def white_equivalent_sigma(noise: Array) -> float:
    """The geometric mean, over the scales of 2 and 4 pixels, of the σ at which white noise is as strong."""

    def at_scale(scale: int) -> float:
        count = len(noise) // scale
        binned = noise.reshape(count, scale, count, scale).sum((1, 3)) / scale
        return float(np.diff(np.diff(binned, 2, 0), 2, 1).std() / 6)

    return float(np.sqrt(at_scale(2) * at_scale(4)))


def main() -> None:
    instrument, folder, out = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    count = int(sys.argv[4]) if len(sys.argv) > 4 else 3000
    random = np.random.default_rng(int(sys.argv[5]) if len(sys.argv) > 5 else 0)
    photographs = [Image.open(path).copy() for path in sorted(folder.iterdir())]
    for name in ("noisy", "clean"):
        (out / name).mkdir(parents=True)
    written = 0
    while written < count:
        photograph = photographs[random.integers(len(photographs))]
        if instrument == "camera":
            pair = camera(photograph, SIDE, random)
        else:
            pair = stabilised_pair(microscope(photograph, SIDE, random), random)
        noisy, clean = (image[..., MARGIN:-MARGIN, MARGIN:-MARGIN] for image in pair)
        noise = noisy - clean
        level = white_equivalent_sigma(noise.sum(0) / np.sqrt(3) if instrument == "camera" else noise)
        # A clipped or colourless scene shows too little of a camera's noise.
        if instrument == "camera" and (level < 1.5 or clean.std(0).max() < 1):
            continue
        scale = LEVEL / level * random.lognormal(0, LEVEL_ERROR)
        for name, image in (("noisy", noisy), ("clean", clean)):
            pixels = np.moveaxis(image, 0, -1) if image.ndim == 3 else image
            photometric = "rgb" if image.ndim == 3 else "minisblack"
            tifffile.imwrite(out / name / f"{written:05}.tif", (scale * pixels).astype("f4"), photometric=photometric)
        written += 1


if __name__ == "__main__":
    main()
