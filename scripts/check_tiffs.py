"""Has tifffile write TIFFs of many kinds, and read what cosparse makes of them. Usage: check_tiffs.py PROGRAM

Each goes through once with λ = 0, which must keep every number, and once denoised. Both results must have the input's
shape, type, axes, pixel size, interpretation and metadata.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

RANDOM = np.random.default_rng(0)
KEPT_TAGS = ("XResolution", "YResolution", "ResolutionUnit", "PhotometricInterpretation", "ImageDescription")
MORE_KEPT_TAGS = ("ColorMap", "InterColorProfile", "ExtraSamples", "Orientation", "ModelPixelScaleTag", "GDAL_NODATA")


def scene(*leading: int, dtype: str = "u2", bands: int = 0) -> NDArray[Any]:
    """Steps under noise, on sides that no strip or tile divides."""
    shape = (*leading, 37, 53, *([bands] if bands else []))
    steps = np.where(np.arange(53) < 20, 30.0, 90.0).reshape(53, *[1] * bool(bands))
    return (steps + RANDOM.normal(0, 5, shape) - 60 * (np.dtype(dtype).kind != "u")).astype(dtype)


def cases() -> Iterator[tuple[NDArray[Any], dict[str, Any]]]:
    grey: dict[str, Any] = {"photometric": "minisblack"}
    for dtype in ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"):
        yield scene(dtype=dtype), {}
        yield scene(3, dtype=dtype), grey | {"byteorder": ">", "bigtiff": True, "rowsperstrip": 5}
    for compression in ("zlib", "lzw", "packbits"):
        yield scene(), {"compression": compression, "tile": (16, 32)}
    yield scene(), {"compression": "zlib", "predictor": True}
    yield scene(dtype="f4"), {"compression": "zlib", "predictor": True, "tile": (16, 16)}
    yield scene() > 60, {}
    yield scene(dtype="u1") // 16, {"bitspersample": 4}
    for dtype in ("u1", "u2", "f4"):
        yield scene(dtype=dtype), {"photometric": "miniswhite"}
        yield scene(dtype=dtype, bands=3), {"photometric": "rgb"}
        yield scene(3, dtype=dtype), {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16)}
    for extra in ("unspecified", "assocalpha", "unassalpha"):
        yield scene(bands=4), {"photometric": "rgb", "extrasamples": [extra]}
        yield scene(bands=2), grey | {"planarconfig": "contig", "extrasamples": [extra]}
    yield scene(bands=7), grey | {"planarconfig": "contig"}
    yield scene(2, 5), grey | {"planarconfig": "separate"}
    yield scene(dtype="u1", bands=4), {"photometric": "separated"}
    ramp = np.arange(256, dtype="u2") * 257
    yield scene(dtype="u1"), {"colormap": np.stack([ramp, ramp, ramp])}
    yield scene(dtype="u1"), {"colormap": np.stack([0 * ramp, ramp, 0 * ramp])}
    yield scene(dtype="u1"), {"colormap": np.stack([RANDOM.permutation(ramp) for _ in range(3)])}
    yield scene(), {"resolution": (300, 150), "resolutionunit": "inch", "iccprofile": b"a profile"}
    yield scene(), {"extratags": [(274, "H", 1, 6), (33550, "d", 3, (0.5, 0.5, 0.0)), (42113, "s", 0, "30")]}
    microscope = {"unit": "um", "spacing": 2.0, "Labels": list("abcdefghijkl"), "Ranges": (1.0, 99.0, 2.0, 98.0)}
    for order in "<>":
        image_j = {"imagej": True, "byteorder": order, "resolution": (4.0, 4.0)}
        yield scene(2, 3, 2), image_j | {"metadata": microscope | {"axes": "TZCYX"}}
        yield scene(5, dtype="f4"), image_j | {"truncate": True, "metadata": {"axes": "ZYX"}}
    yield scene(5), grey | {"truncate": True}
    yield scene(2, 3), grey | {"ome": True, "metadata": {"axes": "CZYX", "PhysicalSizeX": 0.2}}
    yield scene(2, dtype="u1", bands=3), {"photometric": "rgb", "metadata": {"axes": "TYXS"}}


def read(path: Path) -> tuple[NDArray[Any], str]:
    """The numbers, and all else that must be kept."""
    with tifffile.TiffFile(path) as file:
        series, tags = file.series[0], file.pages.first.tags
        kept = [np.asarray(tags.valueof(name)).tolist() for name in KEPT_TAGS + MORE_KEPT_TAGS]
        form = (len(file.series), series.shape, series.dtype, series.axes, file.is_bigtiff)
        return series.asarray(), repr((form, kept, file.imagej_metadata))


def faults(program: str, given: Path, result: Path) -> Iterator[str]:
    numbers, form = read(given)
    for strength in ("0", "8"):
        command = [program, "denoise", str(given), "--prior", "tv", "--lambda", strength, "--out", str(result)]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            yield run.stderr
            return
        found, found_form = read(result)
        if found_form != form:
            yield f"{found_form} in place of {form}"
        elif strength == "0" and not np.allclose(found, numbers, rtol=1e-6, atol=1e-4):
            yield "λ = 0 changed the numbers"
        elif strength != "0" and numbers.max() > 16 and np.array_equal(found, numbers):
            yield "denoising changed nothing"


def main(program: str) -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "given.tif"), Path(folder, "result.tif")
        for count, (numbers, options) in enumerate(cases(), 1):
            tifffile.imwrite(given, numbers, **options)
            for fault in faults(program, given, result):
                failures += 1
                print(f"case {count}, {numbers.dtype} {numbers.shape} with {sorted(options)}: {fault}")
    print(f"{count} kinds of TIFF, {failures} faults")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
