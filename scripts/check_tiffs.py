"""Has tifffile write TIFFs of many kinds, and tifffile and GDAL read what cosparse makes of them.

Usage: check_tiffs.py PROGRAM

Each goes through once with λ = 0, which must keep every number, and once denoised. Both results must have the input's
shape, type, axes, pixel size, interpretation, descriptions and metadata, and in GDAL its mask of pixels without data.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import tifffile
from numpy.typing import NDArray

Writer = Callable[[Path], object]

RANDOM = np.random.default_rng(0)
KEPT_TAGS = ("XResolution", "YResolution", "ResolutionUnit", "PhotometricInterpretation")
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


def with_no_data(numbers: NDArray[Any], code: float, spelled: str, **options: Any) -> Writer:
    numbers[..., 10:20, 10:30] = code
    return partial(tifffile.imwrite, data=numbers, extratags=[(42113, "s", 0, spelled)], **options)


def write_ome_that_names_itself(path: Path) -> None:
    uuid = "urn:uuid:7b6831b6-f23c-4fb1-80fb-0494d4f7d8e8"
    reference = f'<UUID FileName="{path.name}">{uuid}</UUID>'
    planes = "".join(f'<TiffData IFD="{c}" FirstC="{c}" PlaneCount="1">{reference}</TiffData>' for c in (0, 1))
    sizes = 'SizeX="53" SizeY="37" SizeZ="1" SizeC="2" SizeT="1"'
    xml = (
        '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" {sizes}>{planes}'
        "</Pixels></Image></OME>"
    )
    tifffile.imwrite(path, scene(2), description=xml, metadata=None)


def write_with_gdal(path: Path) -> None:
    """A map with named bands, statistics, a mask and overviews."""
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    form = {"driver": "GTiff", "width": 53, "height": 37, "count": 2, "dtype": "uint16", "compress": "deflate"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "w", **form, **place) as file:
        file.write(scene(2))
        file.write_mask(np.tri(37, 53, 30, dtype=bool))
        file.descriptions, file.units, file.scales = ("red <&>", "infrared"), ("W", "W"), (0.5, 2.0)
        file.update_tags(1, STATISTICS_MAXIMUM=900, SENSOR="7")
        file.build_overviews([2, 4])


def writers() -> Iterator[tuple[str, Writer]]:
    for numbers, options in cases():
        name = f"{numbers.dtype} {numbers.shape} with {sorted(options)}"
        yield name, partial(tifffile.imwrite, data=numbers, **options)
    colours = np.stack([RANDOM.permutation(np.arange(256, dtype="u2") * 257) for _ in range(3)])
    yield "no data in floats", with_no_data(scene(dtype="f4"), float(np.finfo("f4").min), "-3.402823e+38")
    yield "no data in 4 bits", with_no_data(scene(dtype="u1") // 16, 3, "3", bitspersample=4)
    yield "no data under a palette", with_no_data(scene(dtype="u1"), 255, "255", colormap=colours)
    yield "two descriptions", partial(tifffile.imwrite, data=scene(), description="sample 7, 40x")
    yield "OME that names its file", write_ome_that_names_itself
    yield "a map from GDAL", write_with_gdal


def read_with_tifffile(path: Path) -> tuple[NDArray[Any], str]:
    """The numbers, and all else that must be kept. A description may name its own file."""
    with tifffile.TiffFile(path) as file:
        series, tags = file.series[0], file.pages.first.tags
        kept = [np.asarray(tags.valueof(name)).tolist() for name in KEPT_TAGS + MORE_KEPT_TAGS]
        descriptions = [tag.value.replace(path.name, "itself") for tag in tags.getall("ImageDescription", [])]
        form = (series.shape, series.dtype, series.axes, file.is_bigtiff)
        return series.asarray(), repr((form, len(file.series), kept, descriptions, file.imagej_metadata))


def read_with_gdal(path: Path) -> tuple[NDArray[Any], str, bool]:
    """The mask, all else that must be kept, and whether there are statistics."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path) as file:
            items = file.tags(1)
            kept = {name: value for name, value in items.items() if not name.startswith("STATISTICS_")}
            form = (file.count, file.shape, file.crs, file.transform, file.descriptions, file.units, file.scales, kept)
            return file.read_masks(), repr(form), kept != items


def faults(program: str, given: Path, result: Path) -> Iterator[str]:
    (numbers, form), (mask, gdal_form, _) = read_with_tifffile(given), read_with_gdal(given)
    command = [program, "denoise", str(given), "--prior", "tv", "--out", str(result)]
    for strength in ("0", "8"):
        run = subprocess.run([*command, "--lambda", strength], capture_output=True, text=True, check=False)
        if run.returncode:
            yield run.stderr
            return
        found, found_form = read_with_tifffile(result)
        found_mask, found_gdal_form, has_statistics = read_with_gdal(result)
        if (found_form, found_gdal_form) != (form, gdal_form):
            yield f"{found_form} {found_gdal_form} in place of {form} {gdal_form}"
        elif not np.array_equal(found_mask, mask):
            yield "GDAL finds other pixels without data"
        elif has_statistics:
            yield "GDAL finds the input's statistics"
        elif strength == "0" and not np.allclose(found, numbers, rtol=1e-6, atol=1e-4):
            yield "λ = 0 changed the numbers"
        elif strength != "0" and numbers.max() > 16 and np.array_equal(found, numbers):
            yield "denoising changed nothing"
    with tifffile.TiffFile(given) as file:
        has_alpha = any(file.pages.first.extrasamples)
    if not mask.all() and not has_alpha:
        subprocess.run([*command, "--lambda", "8", "--fill"], capture_output=True, check=True)
        if not read_with_gdal(result)[0].all():
            yield "--fill leaves pixels in which GDAL finds no data"


def main(program: str) -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "given.tif"), Path(folder, "result.tif")
        for count, (name, write) in enumerate(writers(), 1):
            write(given)
            for fault in faults(program, given, result):
                failures += 1
                print(f"case {count}, {name}: {fault}")
    print(f"{count} kinds of TIFF, {failures} faults")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
