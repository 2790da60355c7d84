#!/usr/bin/env python3
"""The learned prior beside total variation, against true images: the figures of docs/learned-prior.md.

usage: learned.py IPULA REFERENCE_FOLDER PART...     needs numpy, scipy, matplotlib and nibabel
The parts are gallery, filaments, levin, bsd68, volume, mri, disc and picture. Every estimate is automatic.
"""

import json
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage
from timing import measure

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
PRIORS = {"TV": "prior.tv", "learned": "prior.learned"}
# Enough for a mean and a coverage, and not for a verdict.
SHORT = {"run.chains": 1, "run.warmup": 1200, "run.steps": 1500, "run.thin": 3}


@dataclass
class Result:
    mean: Array
    lower: Array
    upper: Array
    converged: bool
    warnings: list[str]
    cpu: float

    def psnr(self, truth: Array, peak: float | None = None, where: Mask | None = None) -> float:
        errors = (self.mean - truth)[... if where is None else where]
        return float(20 * np.log10((peak or np.ptp(truth)) / np.sqrt(np.mean(errors**2))))

    def coverage(self, truth: Array, where: Mask | None = None) -> float:
        return float(((self.lower <= truth) & (truth <= self.upper))[... if where is None else where].mean())

    def interval_score(self, truth: Array, where: Mask | None = None) -> float:
        """The 95% interval's width, plus 40 times the distance by which it misses (Gneiting and Raftery, 2007)."""
        missed = np.maximum(self.lower - truth, 0) + np.maximum(truth - self.upper, 0)
        return float((self.upper - self.lower + 40 * missed)[... if where is None else where].mean())


@dataclass
class Bench:
    ipula: str
    data: Path

    def run(self, prior: str, settings: Mapping[str, object], config: Path | None = None) -> Result:
        """An array among the settings becomes a file."""
        with tempfile.TemporaryDirectory() as scratch:
            options = [str(config)] if config else []
            for key, value in {**settings, PRIORS[prior]: "auto"}.items():
                if isinstance(value, np.ndarray):
                    np.save(Path(scratch, f"{key}.npy"), value)
                    value = f"{scratch}/{key}.npy"
                options += ["--set", f"{key}={json.dumps(value)}"]
            cost = measure(self.ipula, "run", *options, "--out", f"{scratch}/run", "--threads", "1")
            results = Path(scratch, "run/results")
            summary = json.loads((results / "summary.json").read_text())
            mean, lower, upper = (load(results / f"{name}.npy") for name in ("mean", "lower", "upper"))
        codes = [warning["code"] for warning in summary["warnings"] if warning["code"] != "not_converged"]
        return Result(mean, lower, upper, summary["converged"], codes, cost.cpu)

    def both(self, settings: Mapping[str, object], config: Path | None = None) -> list[Result]:
        return [self.run(prior, settings, config) for prior in PRIORS]


def load(path: Path) -> Array:
    return np.asarray(Image.open(path) if path.suffix == ".png" else np.load(path), dtype=np.float64)


def edges(truth: Array) -> Mask:
    """The steepest tenth of the pixels."""
    slope = ndimage.gaussian_gradient_magnitude(truth, 0.7, mode="wrap")
    return np.asarray(slope > np.quantile(slope, 0.9))


def compare(name: str, results: list[Result], truth: Array, where: Mask | None = None) -> list[float]:
    """Prints and returns the gain, the ratio of the interval scores, and the ratio of the CPU times."""
    tv, learned = results
    gain = learned.psnr(truth, where=where) - tv.psnr(truth, where=where)
    score, cpu = learned.interval_score(truth, where) / tv.interval_score(truth, where), learned.cpu / tv.cpu
    print(f"{name}: {gain:+.2f} dB, interval score {score:.2f} of TV's, CPU {cpu:.1f} times TV's")
    for prior, result in zip(PRIORS, results, strict=True):
        print(
            f"  {prior:8} covers {result.coverage(truth, where):.3f}, and {result.coverage(truth, edges(truth)):.3f}",
            f"of edges; {'converged' if result.converged else 'no verdict'} in {result.cpu:.1f} s",
            *result.warnings,
            flush=True,
        )
    return [gain, score, cpu]


def gallery(bench: Bench) -> None:
    """Default runs to their verdicts. The limits are the figures of the prior's first prototype."""
    rows = []
    for case in sorted(bench.data.glob("gallery/*/model.toml")):
        truth, results = load(case.with_name("truth.npy")), bench.both({}, case)
        traits = [results[1].coverage(truth, edges(truth)) >= 0.88, results[1].converged, "poisson" in case.read_text()]
        rows.append(compare(case.parent.name, results, truth) + traits)
    gain, score, cpu, is_covered, is_converged, has_counts = np.array(rows).T
    print(f"{len(rows)} cases: {is_converged.sum():.0f} converged; {is_covered.sum():.0f} with 88% of edges covered")
    print(f"gain {gain.mean():+.2f} dB ({gain.min():+.2f} to {gain.max():+.2f}); interval score {score.mean():.2f}")
    for name, ratios in {"counts": cpu[has_counts == 1], "Gaussian noise": cpu[has_counts == 0]}.items():
        print(f"CPU over TV's for {name}: median {np.median(ratios):.1f}, most {ratios.max():.1f}")
    is_better = gain.mean() >= 1.2 and gain.min() >= -0.2 and score.mean() <= 0.76
    if not (is_better and is_converged.all() and is_covered.sum() >= len(rows) - 2):
        raise SystemExit("the learned prior falls short of its limits on the gallery")


def filaments(bench: Bench) -> None:
    """The coverage is of the bright structure."""
    folder = bench.data / "scenes/filaments"
    results = bench.both({}, folder / "model.toml")
    compare("filaments", results, load(folder / "truth.npy"), load(folder / "structure.npy") > 0)


def levin(bench: Bench) -> None:
    """The figures leave out a rim of 25 pixels, as is usual for these photographs."""
    folder = bench.data / "levin"
    for pair, shift in json.loads((folder / "shifts.json").read_text()).items():
        image, kernel = pair.split("_")
        truth, inner = np.roll(load(folder / f"{image}_sharp.png"), shift, (0, 1)), np.s_[25:230, 25:230]
        model = {"data.observed": str(folder / f"{pair}_blurred.png"), "operator.psf": str(folder / f"{kernel}.npy")}
        results = bench.both(model | SHORT)
        for result in results:
            result.mean, result.lower, result.upper = result.mean[inner], result.lower[inner], result.upper[inner]
        compare(pair, results, truth[inner])


def bsd68(bench: Bench) -> None:
    """Whole images, with noise that is neither rounded nor clipped. So short a chain's own error lowers the PSNR."""
    random, psnrs = np.random.default_rng(0), []
    length = {"run.chains": 1, "run.warmup": 150, "run.steps": 500, "run.thin": 50}
    for path in sorted(bench.data.glob("bsd68/*.png")):
        truth = load(path)
        model = {"data.observed": truth + 25 * random.standard_normal(truth.shape), "noise.sigma": 25}
        psnrs.append(bench.run("learned", model | length).psnr(truth, peak=255))
        print(f"{path.stem}: {psnrs[-1]:.2f} dB", flush=True)
    print(f"the mean over {len(psnrs)} images: {np.mean(psnrs):.2f} dB")


def volume(bench: Bench) -> None:
    """A T1 template with voxels of 2×1×1 mm, blurred by an sd of one voxel, with noise 26 dB below the signal."""
    fine = np.asarray(nibabel.Nifti1Image.from_filename(bench.data / "mni/mni152_t1_crop_64x64x32.nii.gz").get_fdata())
    truth = fine.T.reshape(16, 2, 64, 64).mean(axis=1)
    blurred = ndimage.gaussian_filter(truth, 1.0, mode="wrap")
    sigma = 0.05 * blurred.std()
    model = {
        "data.observed": blurred + sigma * np.random.default_rng(0).standard_normal(truth.shape),
        "data.axes": "zyx",
        "data.spacing": [2, 1, 1],
        "operator.psf": gaussian(1.0, axes=3),
        "operator.boundary": "periodic",
        "noise.sigma": sigma,
    }
    compare("volume", bench.both(model | SHORT), truth)


def mri(bench: Bench) -> None:
    """A quarter of a real scan's k-space, against the image from all of it, inside the head. That has noise too."""
    coils = np.concatenate([np.load(path) for path in sorted(bench.data.glob("kspace/brain_full_coils*.npy"))])
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(coils, (1, 2)), norm="ortho"), (1, 2))
    truth = np.linalg.norm(images, axis=0).astype(np.float64)
    head = ndimage.binary_fill_holes(truth > 0.15 * truth.max())
    model = {"data.observed": coils * np.load(bench.data / "kspace/mask_und2x2.npy"), "operator.kind": "fourier"}
    compare("MRI", bench.both(model | SHORT), truth, head)


def disc(bench: Bench) -> None:
    """The Helsinki disc over 90°, against the published image from 360°, inside the disc's rim.

    The pixels and the detectors are binned by four, and every third view is used. A pixel is wrong if its mean lies
    on the other side of half the plastic's attenuation than the published segmentation does.
    """
    folder, binning = bench.data / "ct/htc2022", 4
    geometry = json.loads((folder / "geometry.json").read_text())
    side, size = geometry["image"]["n"] // binning, geometry["image"]["h"]
    truth, plastic = (
        load(folder / f"{name}.npy").reshape(side, binning, side, binning).mean(axis=(1, 3))
        for name in ("fbp_published", "segmentation")
    )
    sinogram, truth, is_plastic = load(folder / "sinogram_limited.npy")[::3], truth / size, plastic > 0.5
    model = {
        "data.observed": sinogram.reshape(len(sinogram), -1, binning).mean(axis=2),
        "operator.kind": "tomography",
        "operator.angles": load(folder / "angles_limited_deg.npy")[::3],
        "operator.detector_spacing": geometry["detector_spacing"] * binning,
        "operator.source_to_axis": geometry["source_to_origin"],
        "operator.source_to_detector": geometry["source_to_detector"],
        "operator.shape": [side, side],
        "operator.pixel_size": size * binning,
    }
    results = bench.both(model | SHORT | {"run.warmup": 3000, "run.steps": 6000, "run.thin": 9})
    compare("disc", results, truth, ndimage.binary_fill_holes(is_plastic))
    for prior, result in zip(PRIORS, results, strict=True):
        wrong = (result.mean > geometry["checks"]["uniform_attenuation_per_mm"] / 2) != is_plastic
        print(f"  {prior:8} has {wrong.sum()} wrong pixels, and covers {result.coverage(truth, wrong):.2f} of them")


def gaussian(sd: float, axes: int) -> Array:
    squares = (np.indices([2 * round(4 * sd) + 1] * axes) - round(4 * sd)) ** 2
    psf = np.exp(-squares.sum(axis=0) / (2 * sd**2))
    return np.asarray(psf / psf.sum())


def picture(bench: Bench) -> None:
    """Writes docs/learned.png. Richardson–Lucy is stopped at its best iteration, which only the truth can tell."""
    truth = load(bench.data / "mni/mni152_t1_axial_128.png")
    truth, psf, background = 300 * truth / truth.max(), gaussian(1.3, axes=2), 2.0
    counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf, mode="wrap") + background).astype(float)
    iterates = [np.full(truth.shape, counts.mean())]
    for _ in range(200):
        ratio = counts / (ndimage.convolve(iterates[-1], psf, mode="wrap") + background)
        iterates.append(iterates[-1] * ndimage.correlate(ratio, psf, mode="wrap"))
    model = {"operator.boundary": "periodic", "noise.kind": "poisson", "noise.background": background}
    tv, learned = bench.both(model | {"data.observed": counts, "operator.psf": psf})
    panels = {
        "Measurement": counts - background,
        "Richardson–Lucy": min(iterates, key=lambda image: np.sum((image - truth) ** 2)),
        "TV": tv.mean,
        "Learned prior": learned.mean,
    }
    figure, axes = plt.subplots(1, len(panels), figsize=(10, 2.8), layout="constrained")
    for axis, (title, image) in zip(axes, panels.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=truth.max(), interpolation="nearest")
        axis.set_title(f"{title}, {20 * np.log10(np.ptp(truth) / np.sqrt(np.mean((image - truth) ** 2))):.1f} dB")
        axis.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs/learned.png", dpi=110, metadata={"Software": None})


PARTS: list[Callable[[Bench], None]] = [gallery, filaments, levin, bsd68, volume, mri, disc, picture]

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    if len(sys.argv) < 4 or not parts.keys() >= set(sys.argv[3:]):
        raise SystemExit(__doc__)
    for name in sys.argv[3:]:
        parts[name](Bench(str(Path(sys.argv[1]).resolve()), Path(sys.argv[2]).resolve() / "data"))
