"""Measures the check of fit on simulated runs: its false alarms, the wrong models that it names, and its reach.

Usage: python checks/fit.py PATH_OF_IPULA {right,wrong,reach} [FIRST_SEED [COUNT]]

The limits were set on seeds below 1000. The runs are small and short, so that 200 take a few minutes.
"""

import math
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scenes import Array, Command, summary
from scipy import ndimage

SHORT = {"run.chains": 2, "run.steps": 60}
MOST_FALSE_ALARMS = 0.02


@dataclass
class Problem:
    observed: NDArray[Any]
    # An array is saved, and its key names the file.
    settings: dict[str, object] = field(default_factory=dict)

    def but(self, settings: dict[str, object]) -> "Problem":
        return Problem(self.observed, self.settings | settings)

    def plus(self, errors: Array) -> "Problem":
        return Problem(self.observed + errors, self.settings)


def shapes(random: Generator, shape: tuple[int, ...]) -> Array:
    """Flat discs and boxes on an empty ground."""
    image = np.zeros(shape)
    axes = np.meshgrid(*[np.linspace(0, 1, length) for length in shape], indexing="ij")
    for _ in range(6):
        offsets = np.array([(axis - random.uniform(0.3, 0.7)) / random.uniform(0.06, 0.25) for axis in axes])
        image[np.linalg.norm(offsets, ord=random.choice([2, np.inf]), axis=0) < 1] = random.uniform(0.2, 1)
    return image


def clouds(random: Generator, shape: tuple[int, ...]) -> Array:
    """Texture at every scale, and an edge, as in a photograph."""
    image = sum(ndimage.gaussian_filter(random.normal(size=shape), sd) * sd**1.3 for sd in (0.7, 1.5, 3, 6))
    image = image + 0.7 * np.std(image) * np.sign(image)
    return np.asarray((image - image.min()) / np.ptp(image))


def spots(random: Generator, shape: tuple[int, ...]) -> Array:
    """Stars or beads on a dark ground."""
    image = np.zeros(shape)
    places = random.integers(image.size, size=max(3, image.size // 200))
    image.flat[places] = np.exp(random.normal(size=places.size))
    image = ndimage.gaussian_filter(image, random.uniform(0.7, 1.5))
    return np.asarray(image / image.max())


def any_scene(random: Generator, shape: tuple[int, ...]) -> Array:
    return (shapes, clouds, spots)[random.integers(3)](random, shape)


def any_shape(random: Generator) -> tuple[int, ...]:
    side = int(random.choice([16, 24, 32, 48, 64, 96]))
    return side, side + int(random.integers(8))


def between(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def bell(sd: float, axes: int = 2) -> Array:
    reach = math.ceil(3 * sd)
    psf = np.exp(-(np.square(np.indices((2 * reach + 1,) * axes) - reach)).sum(axis=0) / (2 * sd * sd))
    return np.asarray(psf / psf.sum())


def blurred(image: Array, sd: float, periodic: bool = False) -> Problem:
    psf = bell(sd, image.ndim)
    clean = ndimage.convolve(image, psf, mode="wrap" if periodic else "nearest")
    return Problem(clean, {"operator.psf": psf, "operator.boundary": "periodic" if periodic else "open"})


def any_view(random: Generator, image: Array) -> Problem:
    """Blurred, two times in three."""
    return blurred(image, random.uniform(0.6, 2), random.random() < 0.4) if random.random() < 2 / 3 else Problem(image)


def noisy(random: Generator, clean: Problem, sigma: float | Array) -> Problem:
    return clean.plus(sigma * random.normal(size=clean.observed.shape)).but({"noise.sigma": sigma})


def counted(random: Generator, clean: Problem, peak: float, background: float, gain: float = 1) -> Problem:
    counts = gain * random.poisson(peak * clean.observed + background)
    settings = {"noise.kind": "poisson", "noise.gain": gain, "noise.background": gain * background}
    return Problem(counts.astype(float), clean.settings | settings)


def gaussian(random: Generator) -> Problem:
    return noisy(random, any_view(random, any_scene(random, any_shape(random))), between(random, 0.005, 0.15))


def automatic(random: Generator) -> Problem:
    return gaussian(random).but({"noise.sigma": "auto"})


def bounded(random: Generator) -> Problem:
    return gaussian(random).but({"prior.lower": 0})


def gaps(random: Generator) -> Problem:
    clean = any_view(random, any_scene(random, any_shape(random)))
    problem = noisy(random, clean, between(random, 0.01, 0.1) * random.uniform(0.5, 2, clean.observed.shape))
    return problem.but({"data.mask": 1.0 * (random.random(clean.observed.shape) > random.uniform(0, 0.4))})


def photons(random: Generator) -> Problem:
    clean = any_view(random, any_scene(random, any_shape(random)))
    return counted(random, clean, between(random, 5, 2000), between(random, 0.05, 20))


def camera(random: Generator) -> Problem:
    gain, clean = random.uniform(0.5, 4), any_view(random, any_scene(random, any_shape(random)))
    problem = counted(random, clean, between(random, 30, 2000), between(random, 1, 20), gain)
    read_sd = gain * random.uniform(1, 3)
    return problem.plus(random.normal(100, read_sd, clean.observed.shape)).but(
        {"noise.offset": 100, "noise.read_sd": read_sd}
    )


def heavy_tails(random: Generator) -> Problem:
    clean, sigma = any_view(random, any_scene(random, (32, 32))), between(random, 0.02, 0.1)
    errors = random.laplace(0, sigma / math.sqrt(2), (32, 32))
    return clean.plus(errors).but({"noise.kind": random.choice(["laplace", "huber"]), "noise.sigma": sigma})


def smoothed_noise(random: Generator, clean: Problem, sigma: float) -> Problem:
    """With its correlation given. A fiftieth of the variance is white."""
    kernel, shape = bell(random.uniform(0.4, 0.9)), clean.observed.shape
    kernel *= math.sqrt(0.98) / np.linalg.norm(kernel)
    errors = ndimage.convolve(random.normal(size=shape), kernel, mode="wrap") + random.normal(0, 0.02**0.5, shape)
    correlation = ndimage.convolve(np.pad(kernel, len(kernel) // 2), kernel, mode="constant")
    correlation[len(kernel) - 1, len(kernel) - 1] = 1
    return clean.plus(sigma * errors).but({"noise.sigma": sigma, "noise.correlation": correlation})


def grainy(random: Generator) -> Problem:
    return smoothed_noise(random, any_view(random, any_scene(random, any_shape(random))), between(random, 0.01, 0.15))


def signal(random: Generator) -> Problem:
    clean = any_view(random, any_scene(random, (int(between(random, 50, 2000)),)))
    return noisy(random, clean, between(random, 0.02, 0.2))


def volume(random: Generator) -> Problem:
    image = any_scene(random, (10, 24, 24))
    clean = blurred(image, random.uniform(0.6, 1)) if random.random() < 0.6 else Problem(image)
    return noisy(random, clean, between(random, 0.01, 0.1)).but({"data.axes": "zyx"})


def stack(random: Generator) -> Problem:
    """Frames or channels, half of them streamed. Now and then it is large enough to be sampled in parts."""
    count, side, sd = (16, 128, 1.0) if random.random() < 0.15 else (int(random.integers(3, 13)), 32, 1.2)
    planes = [blurred(any_scene(random, (side, side)), sd, periodic=True) for _ in range(count)]
    clean = Problem(np.array([plane.observed for plane in planes]), planes[0].settings)
    kept = "streamed" if side > 32 or random.random() < 0.5 else "draws"
    return noisy(random, clean, between(random, 0.01, 0.1)).but(
        {"data.axes": random.choice(["tyx", "cyx"]), "run.summary": kept}
    )


def projected(image: Array, views: int, shift: float = 0) -> Problem:
    """Joseph's line integrals, about an axis that lies so many detectors off the middle."""
    places = np.arange(len(image)) - (len(image) - 1) / 2
    rays = []
    for angle in np.arange(views) * math.pi / views:
        along, across, turned = math.cos(angle), math.sin(angle), image
        if abs(along) < abs(across):
            along, across, turned = across, along, image.T
        columns = (places[:, None] - shift - across * places) / along - places[0]
        rows = np.broadcast_to(places - places[0], columns.shape)
        rays.append(ndimage.map_coordinates(turned, [rows, columns], order=1, mode="grid-constant").sum(1) / abs(along))
    geometry = {"operator.kind": "tomography", "operator.angles": np.arange(views) * 180 / views}
    return Problem(np.array(rays), {**geometry, "operator.centre": -places[0]})


def scan(random: Generator) -> Problem:
    side = int(random.choice([24, 32]))
    clean = projected(shapes(random, (side, side)), int(random.integers(12, 50)))
    return noisy(random, clean, between(random, 0.05, 0.4))


def fourier(random: Generator) -> Problem:
    side, coils, sigma = int(random.choice([24, 32, 48])), int(random.choice([1, 2, 4])), between(random, 0.01, 0.1)
    down, across = np.indices((side, side)) / side
    turns = 2 * math.pi * np.arange(coils)[:, None, None] / coils
    maps = np.exp(np.cos(turns) * down + np.sin(turns) * across + 1j * (turns * down + across))
    maps /= np.linalg.norm(maps, axis=0)
    images = np.fft.ifftshift(maps * any_scene(random, (side, side)), axes=(1, 2))
    samples = np.fft.fftshift(np.fft.fft2(images, norm="ortho"), axes=(1, 2))
    samples += sigma * (random.normal(size=samples.shape) + 1j * random.normal(size=samples.shape))
    samples[:, (abs(np.arange(side) - side // 2) > 3) & (random.random(side) < 0.5)] = 0
    settings = {"operator.kind": "fourier", "operator.dimensions": 2, "operator.sensitivities": maps}
    return Problem(samples, {**settings, "noise.sigma": sigma})


def regression(random: Generator) -> Problem:
    matrix = random.normal(size=(int(between(random, 30, 1000)), int(random.integers(2, 20))))
    clean = Problem(matrix @ random.laplace(size=matrix.shape[1]), {"operator.matrix": matrix, "prior.l1": 1})
    return noisy(random, clean, between(random, 0.1, 3))


RIGHT = [
    gaussian,
    automatic,
    bounded,
    gaps,
    photons,
    camera,
    heavy_tails,
    grainy,
    signal,
    volume,
    stack,
    scan,
    fourier,
    regression,
]
SIDE, SIGMA, WIDTH = 96, 0.02, 1.2


def plain(random: Generator, width: float = WIDTH) -> Problem:
    """Without a blur, texture that is as strong as the noise hides it from the check. That scene is then left out."""
    if width:
        return blurred(any_scene(random, (SIDE, SIDE)), width)
    return Problem((shapes, spots)[random.integers(2)](random, (SIDE, SIDE)))


def usual(random: Generator, width: float = WIDTH) -> Problem:
    return noisy(random, plain(random, width), SIGMA)


def bright(random: Generator) -> Problem:
    return counted(random, plain(random), 500, 5, gain=2)


def with_sigma_off(problem: Problem, factor: float) -> Problem:
    return problem.but({"noise.sigma": np.asarray(problem.settings["noise.sigma"]).item() / factor})


def unblurred(random: Generator, kind: str) -> Problem:
    errors = random.laplace(0, SIGMA / math.sqrt(2), (SIDE, SIDE))
    return plain(random, 0).plus(errors).but({"noise.kind": kind, "noise.sigma": SIGMA / 2.5})


def noisy_frame(random: Generator, width: float) -> Problem:
    clean = plain(random, width)
    frames = noisy(random, Problem(np.array([clean.observed[32:64, 32:64]] * 12), clean.settings), SIGMA)
    frames.observed[7] += math.sqrt(8) * SIGMA * random.normal(size=(32, 32))
    return frames.but({"data.axes": "tyx"})


def noisy_corner(random: Generator) -> Problem:
    problem = usual(random, 0)
    problem.observed[:32, :32] += math.sqrt(8) * SIGMA * random.normal(size=(32, 32))
    return problem


def correlated(random: Generator, width: float) -> Problem:
    errors = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), 0.8)
    return plain(random, width).plus(SIGMA * errors / errors.std()).but({"noise.sigma": SIGMA})


def waves(random: Generator) -> Problem:
    down, across = np.indices((SIDE, SIDE))
    return usual(random).plus(SIGMA * np.sin(random.uniform(0.5, 2) * down + random.uniform(0.5, 2) * across))


def bad_scan(random: Generator, shift: float = 0, rings: float = 0) -> Problem:
    return noisy(random, projected(shapes(random, (32, 32)), 40, shift), 0.1).plus(rings * random.normal(size=32))


# Each has the words that its warning must hold.
WRONG: dict[str, tuple[Callable[[Generator], Problem], str]] = {
    "sigma 2.5 times too small": (lambda random: with_sigma_off(usual(random), 2.5), "noise.sigma"),
    "the same without a blur": (lambda random: with_sigma_off(usual(random, 0), 2.5), "noise.sigma"),
    "the same for Laplace noise": (lambda random: unblurred(random, "laplace"), "noise.sigma"),
    "the same for Huber noise": (lambda random: unblurred(random, "huber"), "noise.sigma"),
    "the same for correlated noise": (
        lambda random: with_sigma_off(smoothed_noise(random, plain(random, 0), 0.05), 2.5),
        "noise.sigma",
    ),
    "sigma twice too large": (lambda random: with_sigma_off(usual(random), 0.5), "noise.sigma"),
    "one noisy frame": (lambda random: noisy_frame(random, WIDTH), "frame 7"),
    "one noisy frame without a blur": (lambda random: noisy_frame(random, 0), "frame 7"),
    "a noisy corner without a blur": (noisy_corner, "one part"),
    "row offsets": (lambda random: usual(random).plus(SIGMA * random.normal(size=(SIDE, 1))), "each row"),
    "row offsets without a blur": (
        lambda random: usual(random, 0).plus(SIGMA * random.normal(size=(SIDE, 1))),
        "each row",
    ),
    "column offsets": (lambda random: usual(random).plus(SIGMA / 2 * random.normal(size=SIDE)), "each column"),
    "PSF three times too wide": (lambda random: usual(random).but({"operator.psf": bell(3 * WIDTH)}), "operator.psf"),
    "correlated noise": (lambda random: correlated(random, WIDTH), "noise.correlation"),
    "correlated noise without a blur": (lambda random: correlated(random, 0), "noise.correlation"),
    "stripes": (waves, "stripes"),
    "outliers": (
        lambda random: usual(random).plus(np.where(random.random((SIDE, SIDE)) < 0.005, 10 * SIGMA, 0)),
        "data.mask",
    ),
    "heavy tails": (lambda random: plain(random).plus(SIGMA * random.standard_t(3, (SIDE, SIDE))), "huber"),
    "counts as Gaussian": (lambda random: Problem(bright(random).observed, {"operator.psf": bell(WIDTH)}), "poisson"),
    "gain 4 times too small": (lambda random: bright(random).but({"noise.gain": 0.5}), "noise.gain"),
    "gain 4 times too large": (lambda random: bright(random).but({"noise.gain": 8}), "noise.gain"),
    "offset left out": (lambda random: bright(random).plus(np.array(200.0)), "noise.offset"),
    "background too high": (lambda random: bright(random).but({"noise.background": 80}), "noise.background"),
    "MRI's sigma 2.5 times too small": (lambda random: with_sigma_off(fourier(random), 2.5), "noise.sigma"),
    "a scan's sigma 2.5 times too small": (lambda random: with_sigma_off(bad_scan(random), 2.5), "noise.sigma"),
    "a scan's centre 2 detectors off": (lambda random: bad_scan(random, shift=2), "operator.centre"),
    "rings": (lambda random: bad_scan(random, rings=0.1), "rings"),
}

# Each has the factors that are tried, from the mildest on.
REACH: dict[str, tuple[Callable[[Generator, float], Problem], list[float]]] = {
    "sigma too small": (lambda random, by: with_sigma_off(usual(random), by), [1.2, 1.25, 1.3, 1.5]),
    "sigma too large": (lambda random, by: with_sigma_off(usual(random), 1 / by), [1.2, 1.25, 1.3, 1.5]),
    "gain too small": (lambda random, by: bright(random).but({"noise.gain": 2 / by}), [1.5, 1.6, 1.8, 2, 3]),
    "gain too large": (lambda random, by: bright(random).but({"noise.gain": 2 * by}), [1.5, 1.6, 1.8, 2, 3]),
    "PSF too wide": (lambda random, by: usual(random).but({"operator.psf": bell(by * WIDTH)}), [1.5, 2, 2.5, 3, 4]),
    "PSF too narrow": (lambda random, by: usual(random).but({"operator.psf": bell(WIDTH / by)}), [3]),
}


def misfit(ipula: Command, problem: Problem) -> str:
    """The message of the run's warning `model_misfit`, or nothing."""
    arguments = []
    for key, value in {"data.observed": problem.observed, **SHORT, **problem.settings}.items():
        if isinstance(value, np.ndarray):
            np.save(ipula.folder / f"{key}.npy", value)
            value = f"{key}.npy"
        arguments.append(f"--set={key}={value}")
    ipula("run", "--threads", "1", "--out", "run", *arguments)
    found = summary(ipula.folder / "run" / "results")
    shutil.rmtree(ipula.folder / "run")
    assert found["fit"]["planes"], "nothing was judged"
    return "".join(warning["message"] for warning in found["warnings"] if warning["code"] == "model_misfit")


def right(ipula: Command, seeds: range) -> None:
    alarms = 0
    for seed in seeds:
        kind = RIGHT[seed % len(RIGHT)]
        if message := misfit(ipula, kind(np.random.default_rng(seed))):
            alarms += 1
            print(f"seed {seed}, {kind.__name__}: {message}")
    print(f"{alarms} of {len(seeds)} right models have a warning")
    assert alarms <= math.ceil(MOST_FALSE_ALARMS * len(seeds))


def wrong(ipula: Command, seeds: range) -> None:
    missed = []
    for name, (make, words) in WRONG.items():
        messages = [misfit(ipula, make(np.random.default_rng(seed))) for seed in seeds]
        named = sum(words in message for message in messages)
        print(f"{name}: {sum(map(bool, messages))} of {len(seeds)} have a warning, and {named} name {words!r}")
        missed += [name] * (2 * named <= len(seeds))
    assert not missed, missed


def reach(ipula: Command, seeds: range) -> None:
    def is_caught(make: Callable[[Generator, float], Problem], factor: float) -> bool:
        misses = 0
        for seed in seeds:
            misses += not misfit(ipula, make(np.random.default_rng(seed), factor))
            if 10 * misses > len(seeds):
                return False
        return True

    for name, (make, factors) in REACH.items():
        least = next((factor for factor in factors if is_caught(make, factor)), None)
        print(f"{name}: " + (f"caught nine times in ten at a factor of {least}" if least else f"not by {factors[-1]}"))


def main() -> None:
    task, count = {"right": (right, 200), "wrong": (wrong, 3), "reach": (reach, 10)}[sys.argv[2]]
    first = int(sys.argv[3]) if len(sys.argv) > 3 else 1000
    count = int(sys.argv[4]) if len(sys.argv) > 4 else count
    with tempfile.TemporaryDirectory() as folder:
        task(Command(Path(sys.argv[1]), Path(folder)), range(first, first + count))


if __name__ == "__main__":
    main()
