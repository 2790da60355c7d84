"""What `data.repair = "auto"` gains on simulated raw scans, and what it costs unspoilt ones.

usage: scans.py IPULA [SIDE [SEED]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scenes import Array, Command

PHOTONS, FIELDS, FINE = 4000, 20, 4
# Each ellipse has its place, its half axes and its angle in a field from -1 to 1, and the attenuation that it adds.
SCENES = {
    "head": [
        (0.0, 0.0, 0.66, 0.84, 0, 1.6),
        (0.0, -0.02, 0.58, 0.76, 0, -0.8),
        (0.2, 0.05, 0.1, 0.28, -18, -0.4),
        (-0.2, 0.05, 0.14, 0.34, 18, -0.4),
        (0.05, 0.45, 0.2, 0.16, 0, 0.4),
        (-0.1, -0.52, 0.08, 0.06, 0, 0.6),
    ],
    # The tube is a true ring, and the pin stands on the axis.
    "tube": [
        (0.0, 0.0, 0.8, 0.8, 0, 1.8),
        (0.0, 0.0, 0.72, 0.72, 0, -1.3),
        (0.0, 0.0, 0.05, 0.05, 0, 3.0),
        (0.35, 0.25, 0.2, 0.12, 30, 0.9),
        (-0.4, 0.2, 0.1, 0.16, 0, 1.2),
        (-0.1, -0.42, 0.22, 0.14, -20, 0.6),
        (0.4, -0.3, 0.08, 0.08, 0, -0.4),
    ],
}
FLAWS = ["none", "zingers", "flicker", "rings"]


def draw(scene: str, side: int, degrees: Array) -> tuple[Array, Array]:
    """The pixels' mean attenuation, and the detectors' mean line integral in closed form."""
    fine = (np.arange(side * FINE) + 0.5) / (side * FINE) * 2 - 1
    x, y = np.meshgrid(fine, -fine)
    views = np.radians(degrees)[:, None]
    image, lines = np.zeros_like(x), np.zeros((len(degrees), len(fine)))
    for x0, y0, a, b, angle, value in SCENES[scene]:
        turn = np.radians(angle)
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * turn)
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 < 1)
        reach = (a * np.cos(views - turn)) ** 2 + (b * np.sin(views - turn)) ** 2
        miss = fine - x0 * np.cos(views) - y0 * np.sin(views)
        lines += 2 * value * a * b * np.sqrt(np.maximum(reach - miss**2, 0)) / reach
    return image.reshape(side, FINE, side, FINE).mean((1, 3)) * 2 / side, lines.reshape(-1, side, FINE).mean(2)


def spoil(flaw: str, counts: Array, random: np.random.Generator) -> Array:
    views, detectors = counts.shape
    if flaw == "zingers":
        return counts + (random.random(counts.shape) < 0.003) * random.uniform(0.3, 8, counts.shape) * PHOTONS
    if flaw == "flicker":
        return counts * (np.linspace(1, 0.85, views) + 0.04 * random.standard_normal(views))[:, None]
    return counts * (1 + 0.04 * random.standard_normal(detectors)) if flaw == "rings" else counts


def score(ipula: Command, name: str, truth: Array, views: int, repair: str) -> tuple[float, float, float]:
    """The mean's PSNR, the intervals' coverage inside the object, and the mean over the truth on the axis."""
    settings = [
        *(
            "operator.kind=tomography",
            f"operator.angles=0:180:{views}",
            "data.flats=flats.npy",
            f"data.repair={repair}",
        ),
        *("run.chains=2", "run.warmup=1200", "run.steps=2000"),
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    ipula("run", "--observed", "views.npy", "--out", name, "--threads", "1", *options)
    mean, lower, upper = (np.load(ipula.folder / name / f"results/{map}.npy") for map in ("mean", "lower", "upper"))
    axis = (slice(len(truth) // 2 - 1, len(truth) // 2 + 1),) * 2
    covered = ((lower <= truth) & (truth <= upper))[truth > 0.05 * truth.max()]
    psnr = 10 * np.log10(truth.max() ** 2 / np.mean((mean - truth) ** 2))
    return psnr, covered.mean(), mean[axis].sum() / truth[axis].sum()


def passes(ipula: Command, scene: str, side: int, random: np.random.Generator) -> bool:
    views = side * 3 // 2
    truth, lines = draw(scene, side, np.arange(views) * 180 / views)
    counts = random.poisson(PHOTONS * np.exp(-lines)).astype(float)
    np.save(ipula.folder / "flats.npy", random.poisson(PHOTONS, (FIELDS, side)))
    unspoilt, verdicts = 0.0, []
    for flaw in FLAWS:
        np.save(ipula.folder / "views.npy", spoil(flaw, counts, random).round())
        plain, mended = (score(ipula, f"{scene}-{flaw}-{repair}", truth, views, repair) for repair in ("none", "auto"))
        unspoilt = unspoilt or plain[0]
        least = {"none": unspoilt - 0.2, "rings": plain[0]}.get(flaw, unspoilt - 1.5)
        verdicts.append(mended[0] > least and mended[1] >= 0.88)
        print(
            f"{scene}, {flaw}: {plain[0]:.1f} to {mended[0]:.1f} dB, coverage {plain[1]:.0%} to {mended[1]:.0%},",
            f"axis {plain[2]:.2f} to {mended[2]:.2f}{'' if verdicts[-1] else ' MISS'}",
            flush=True,
        )
    return all(verdicts)


if __name__ == "__main__":
    side, seed = [*map(int, sys.argv[2:]), *(64, 1)[len(sys.argv) - 2 :]]
    with tempfile.TemporaryDirectory() as scratch:
        command, random = Command(Path(sys.argv[1]), Path(scratch)), np.random.default_rng(seed)
        sys.exit(0 if all([passes(command, scene, side, random) for scene in SCENES]) else 1)
