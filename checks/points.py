"""Measures PSFs from points: on simulated fields, or in a corner of the reference folder's star field.

Usage: python checks/points.py PATH_OF_IPULA [REFERENCE_FOLDER]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.io import fits
from numpy.random import Generator
from scenes import Array, Command, load, summary
from scipy import ndimage, special

Profile = Callable[[Array], Array]
SIDE, REACH, SKY = 300, 25, 100
# Of the distance in widths.
PROFILES: dict[str, Profile] = {
    "Moffat 3": lambda r: (1 + 1.04 * r * r) ** -3.0,
    "Moffat 2.2": lambda r: (1 + 1.48 * r * r) ** -2.2,
    "Gaussian": lambda r: np.exp(-2.77 * r * r),
    "two Gaussians": lambda r: np.exp(-2.77 * r * r) + 0.1 * np.exp(-0.69 * r * r),
    "Airy": lambda r: np.square(2 * special.j1(3.23 * r + 1e-9) / (3.23 * r + 1e-9)),
}
# The number of sources, the range of their peaks in photons, and the level at which they saturate.
FIELDS = {
    "bright": (110, 300, 30_000, 15_000),
    "mostly saturated": (110, 300, 30_000, 2_000),
    "faint": (50, 200, 600, 15_000),
}
# The star field's variance on the sky, and its slope against the level, from differences of neighbours.
SKY_VARIANCE, GAIN = 105, 0.5
L1 = 0.03


def spot(profile: Profile, width: float, centre: Array, reach: int = REACH) -> Array:
    places = (np.arange(-reach, reach + 1)[:, None] + np.array([-1, 0, 1]) / 3).ravel()
    fine = profile(np.hypot(places[:, None] - centre[0], places - centre[1]) / width)
    return np.asarray(fine.reshape(2 * reach + 1, 3, -1, 3).mean((1, 3)))


def field(random: Generator, profile: Profile, width: float, kind: str) -> Array:
    """Every eighth source is a galaxy. The sky slopes, and has hot pixels and a flat field's scatter."""
    count, low, high, ceiling = FIELDS[kind]
    sky = np.tile(SKY + 0.2 * np.arange(SIDE + 2 * REACH), (SIDE + 2 * REACH, 1))
    for source in range(count):
        row, column = random.integers(SIDE, size=2)
        light = spot(profile, width * (2 if source % 8 == 7 else 1), random.uniform(-0.5, 0.5, 2))
        sky[row : row + len(light), column : column + len(light)] += low * (high / low) ** random.random() * light
    counts = random.poisson(sky[REACH:-REACH, REACH:-REACH]) + 3000 * (random.random((SIDE, SIDE)) < 5e-4)
    return np.asarray(np.minimum(counts, ceiling) * random.normal(1, 0.01, counts.shape))


def simulated(ipula: Command) -> None:
    random = np.random.default_rng(1000)
    for kind in FIELDS:
        errors = []
        for profile in PROFILES.values():
            for width in (2, 2.5, 3, 3.5):
                np.save(ipula.folder / "field.npy", field(random, profile, width, kind))
                ipula("psf", "--observed", "field.npy", "--psf", "points", "--out", "psf.npy")
                reach = round(3 * width) + 1
                exact, found = spot(profile, width, np.zeros(2), reach), np.pad(load(ipula.folder, "psf"), REACH)
                found = found[tuple(slice(n // 2 - reach, n // 2 + reach + 1) for n in found.shape)]
                errors.append(100 * abs(found * exact.sum() / found.sum() - exact).max() / exact.max())
        within = sum(error < 3 for error in errors)
        print(
            f"{kind}: median {np.median(errors):.1f}%, worst {max(errors):.1f}%, {within} of 20 within 3% of the peak"
        )


def corner(ipula: Command, reference: Path) -> None:
    """The top right 256² pixels lie beyond the last node, so the grid gives them that node's PSF."""
    path = reference.resolve() / "data/astro/dash_star_field.fits"
    ipula("psf", "--observed", str(path), "--psf", "points", "--set=operator.psf_grid=[4,6]", "--out", "grid.npy")
    grid, light = load(ipula.folder, "grid"), fits.getdata(path, 1)[:256, -256:].astype(float)
    light -= ndimage.gaussian_filter(ndimage.median_filter(light, 41), 12)
    smooth = ndimage.gaussian_filter(light, 1)
    variance = SKY_VARIANCE + GAIN * np.maximum(ndimage.gaussian_filter(light, 0.6), 0)
    is_sound = (light - ndimage.median_filter(light, 3) < 40) | (smooth > 25)
    is_star = np.pad(((smooth == ndimage.maximum_filter(smooth, 9)) & (smooth > 30))[10:-10, 10:-10], 10)
    near, cores = ndimage.maximum_filter(is_star, 9) & is_sound, ndimage.maximum_filter(is_star, 3)
    # The sky is left at the prior's mean.
    for name, values in {"y": light + 1 / L1, "variance": variance, "mask": 1.0 * is_sound}.items():
        np.save(ipula.folder / f"{name}.npy", values)
    keys = ["noise.variance=variance.npy", "data.mask=mask.npy", "prior.tv=0", f"prior.l1={L1}", "prior.lower=0"]
    for name, psf in {"grid": grid[0, -1], "centre": grid[1:3, 2:4].mean((0, 1))}.items():
        np.save(ipula.folder / "psf.npy", psf)
        ipula("run", "--observed", "y.npy", "--psf", "psf.npy", "--out", name, *[f"--set={key}" for key in keys])
        results = ipula.folder / name / "results"
        stars = load(results, "mean") - 1 / L1
        whole, points = ((light - ndimage.convolve(x, psf))[near].std() for x in (stars, stars * cores))
        share = stars[cores].sum() / stars[near].sum()
        print(
            f"{name}: converged {summary(results)['converged']}; the residual at {is_star.sum()} stars is {whole:.1f}"
        )
        print(f"  their 3x3 cores hold {share:.0%} of the light, and alone leave a residual of {points:.1f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ipula = Command(Path(sys.argv[1]), Path(folder))
        if len(sys.argv) > 2:
            corner(ipula, Path(sys.argv[2]))
        else:
            simulated(ipula)


if __name__ == "__main__":
    main()
