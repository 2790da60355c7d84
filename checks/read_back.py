"""Checks that nibabel, astropy, tifffile and mrcfile read ipula's maps with the input's geometry.

usage: read_back.py IPULA_BINARY SHARED_DIR
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mrcfile
import nibabel
import numpy as np
import pydicom
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_equal
from numpy.typing import NDArray

Array = NDArray[np.float64]
Start = tuple[int, ...]

QUICK_RUN = (
    "noise.sigma=1",
    "prior.tv=0.1",
    "run.steps=8",
    "run.warmup=0",
    "run.chains=2",
)


def load_nifti(path: Path) -> Any:  # noqa: ANN401
    """nibabel's own annotation is a base class that has no geometry."""
    return nibabel.load(path)


def moved(affine: Array, start: Start) -> Array:
    """The affine of the part of an image that begins at the voxel `start`."""
    shift = np.eye(4)
    shift[: len(start), 3] = start
    return affine @ shift


def like_nifti(source: Path, results: Path, start: Start) -> Array:
    before, after = load_nifti(source), load_nifti(results / "mean.nii")
    assert_equal(type(after), type(before))
    for form in ("get_qform", "get_sform"):
        old, old_code = getattr(before, form)(coded=True)
        new, new_code = getattr(after, form)(coded=True)
        assert_equal(new_code, old_code)
        if old_code:
            assert_allclose(new, moved(old, start), atol=1e-3)
    assert_allclose(after.header.get_zooms(), before.header.get_zooms())
    assert_equal(after.header.get_xyzt_units(), before.header.get_xyzt_units())
    return np.asarray(after.get_fdata())


def like_dicom(source: Path, results: Path, start: Start) -> Array:
    before, after = pydicom.dcmread(source), load_nifti(results / "mean.nii")
    along, down = np.array(before.ImageOrientationPatient, float).reshape(2, 3)
    row_size, column_size = map(float, before.PixelSpacing)
    patient = np.eye(4)
    patient[:3, 0] = down * row_size
    patient[:3, 1] = along * column_size
    patient[:3, 2] = np.cross(along, down) * float(before.get("SpacingBetweenSlices") or before.SliceThickness)
    patient[:3, 3] = np.array(before.ImagePositionPatient, float)
    expected = moved(np.diag([-1.0, -1.0, 1.0, 1.0]) @ patient, start)
    assert_allclose(after.get_sform(), expected, atol=1e-3)
    assert_allclose(after.get_qform(), expected, atol=1e-3)
    return np.asarray(after.get_fdata())


def like_fits(source: Path, results: Path, start: Start) -> Array:
    with fits.open(source) as hdus, fits.open(results / "mean.fits") as after:
        after.verify("exception")
        before = next(hdu for hdu in hdus if hdu.is_image and hdu.data is not None)
        values = np.array(after[0].data, float)
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * values.shape[::-1]
        offset = np.array(start[::-1] or (0, 0))
        assert_allclose(
            WCS(after[0].header).all_pix2world(corners, 0),
            WCS(before.header).all_pix2world(corners + offset, 0),
            rtol=1e-12,
        )
        return values


def pixel_size(file: tifffile.TiffFile) -> list[object]:
    page, imagej = file.pages.first, file.imagej_metadata or {}
    return [
        page.resolution,
        page.resolutionunit,
        imagej.get("unit"),
        imagej.get("spacing"),
    ]


def like_tiff(source: Path, results: Path, _start: Start) -> Array:
    with (
        tifffile.TiffFile(source) as before,
        tifffile.TiffFile(results / "mean.tif") as after,
    ):
        assert_equal(pixel_size(after), pixel_size(before))
        assert_equal(after.series[0].dtype.kind, "f")
        return np.array(after.asarray(), float)


def like_mrc(source: Path, results: Path, start: Start) -> Array:
    assert mrcfile.validate(results / "mean.mrc")
    with mrcfile.open(source) as before, mrcfile.open(results / "mean.mrc") as after:
        assert_equal(after.voxel_size.item(), before.voxel_size.item())
        assert_equal(after.nstart.item(), tuple(np.add(before.nstart.item(), start[::-1])))
        for field in ("mapc", "mapr", "maps"):
            assert_equal(after.header[field], before.header[field])
        return np.array(after.data, float)


@dataclass(frozen=True)
class Case:
    """An input, the check that reads its map, the `data.*` choices, and their first index."""

    file: str
    check: Callable[[Path, Path, Start], Array]
    choices: tuple[str, ...] = ()
    start: Start = ()


CASES = (
    Case("anatomical.nii", like_nifti),
    Case("reoriented_anat_moved.nii", like_nifti, ("slice=7",), (0, 0, 7)),
    Case(
        "example4d.nii.gz",
        like_nifti,
        ("frame=1", 'crop="40:72,30:62,8:16"'),
        (40, 30, 8),
    ),
    Case("example_nifti2.nii.gz", like_nifti, ("frame=0",)),
    Case("CT_small.dcm", like_dicom),
    Case("MR2_J2KI.dcm", like_dicom, ('crop="500:564,400:448"',), (500, 400)),
    Case("m13_rice.fits", like_fits, ('crop="100:164,120:200"',), (100, 120)),
    Case("1904-66_AZP.fits", like_fits),
    Case("o4sp040b0_raw.fits", like_fits),
    Case("celegans_imagej_f32be.tif", like_tiff, ('crop="0:64,0:48"',)),
    Case("imagej_stack_f32be.tif", like_tiff),
    Case("shapes_lzw_tiled.tif", like_tiff),
    Case("../containers/mrc/EMD-3001.map", like_mrc, ('crop="2:12,3:15,5:20"',), (2, 3, 5)),
)


def run(binary: str, folder: Path, case: Case) -> None:
    source = folder / case.file
    settings = [*QUICK_RUN, *(f"data.{choice}" for choice in case.choices)]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "run"
        command = [binary, "run", "--observed", str(source), "--out", str(out)]
        command += [word for setting in settings for word in ("--set", setting)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise AssertionError(f"exit status {done.returncode}\n{done.stderr}")
        values = case.check(source, out / "results", case.start)
        mean = np.load(out / "results" / "mean.npy")
        # tifffile drops axes of length 1.
        assert_equal(values.squeeze().shape, mean.squeeze().shape)
        assert_allclose(values.squeeze(), mean.squeeze(), rtol=1e-6)


def main() -> int:
    if len(sys.argv) != 3:
        print(__doc__, file=sys.stderr)
        return 2
    # astropy remarks on the old-fashioned keywords of the inputs.
    warnings.filterwarnings("ignore", module="astropy")
    failures = 0
    for case in CASES:
        try:
            run(sys.argv[1], Path(sys.argv[2]) / "data" / "formats", case)
            print(f"ok      {case.file}")
        except (AssertionError, OSError) as error:
            failures += 1
            print(f"FAILED  {case.file}: {error}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
