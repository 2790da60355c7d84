#!/usr/bin/env python3
"""The bias of the default step, and the bias that ADMM's tolerance adds to the plain step, on problems of many kinds.

The default is set against a step 16 times as short, with a tight tolerance. The plain step is set against itself with
a tight tolerance and the same random numbers. It fails if a median sd is off by over 2%.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from timing import BRAIN, Model

TIGHT = 0.02
STEPS = 2000
SHRINK = 16
LARGEST_BIAS = 0.02


@dataclass
class Case:
    name: str
    image: np.ndarray
    psf: np.ndarray
    sigma: float
    tv: float
    settings: dict[str, object] = field(default_factory=dict)

    def model(self, ipula: str, folder: Path) -> Model:
        shape, axes = self.image.shape, range(self.image.ndim)
        transfer = np.fft.fftn(self.psf / self.psf.sum(), shape, axes)
        blurred = np.fft.ifftn(np.fft.fftn(self.image) * transfer).real
        blurred = np.roll(blurred, [-(size // 2) for size in self.psf.shape], axes)
        np.save(folder / "observed.npy", blurred + self.sigma * np.random.default_rng(1).standard_normal(shape))
        np.save(folder / "psf.npy", self.psf)
        (folder / "model.toml").write_text('data.observed = "observed.npy"\noperator.psf = "psf.npy"\n')
        settings = {"noise.sigma": self.sigma, "prior.tv": self.tv, "operator.boundary": "periodic"}
        return Model(ipula, folder / "model.toml", settings | self.settings)


def ball(*shape: int) -> np.ndarray:
    """With a ramp beside it."""
    axes = np.meshgrid(*[np.arange(length) / length for length in shape], indexing="ij")
    return np.where(sum((axis - 0.4) ** 2 for axis in axes) < 0.1, 1.0, np.maximum(axes[0] - 0.6, 0))


def cases() -> list[Case]:
    brain, disc, volume = np.load(BRAIN)[40:88, 40:88].astype(np.float64), ball(32, 32), ball(8, 12, 16)
    bell = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    open_: dict[str, object] = {"operator.boundary": "open"}
    return [
        Case("5×5 box", brain, np.ones((5, 5)), 0.004, 20),
        Case("5×5 box, open", brain, np.ones((5, 5)), 0.004, 20, open_),
        Case("5×5 box, strong noise", brain, np.ones((5, 5)), 0.05, 30),
        Case("5×5 box, weak prior", brain, np.ones((5, 5)), 0.004, 3),
        Case("Gaussian blur", brain, np.outer(bell, bell), 0.01, 15),
        Case("Gaussian blur, faint noise", brain, np.outer(bell, bell), 0.0003, 20),
        Case("shake, open", brain, np.eye(7) + np.eye(7, k=2)[::-1], 0.01, 20, open_),
        Case("2×2 box, open", disc, np.ones((2, 2)), 0.01, 5, open_),
        Case("2×2 box", disc, np.ones((2, 2)), 0.02, 5),
        Case("3×3 box, faint noise", disc, np.ones((3, 3)), 0.001, 5),
        Case("3×3 box, oblong pixels", disc, np.ones((3, 3)), 0.03, 5, {"data.spacing": [3.0, 1.0]}),
        Case("denoising", disc, np.ones((1, 1)), 0.1, 6),
        Case("denoising, strong prior", disc, np.ones((1, 1)), 0.1, 30),
        Case("signal", ball(512), np.ones(3), 0.05, 10),
        Case("volume", volume, np.ones((3, 3, 3)), 0.005, 8),
        Case("volume, oblong voxels", volume, np.ones((2, 2, 2)), 0.05, 6, open_ | {"data.spacing": [3.0, 1.0, 1.5]}),
    ]


def sample(model: Model, steps: int) -> tuple[np.ndarray, dict[str, Any]]:
    """The sd, and the summary."""
    with model.run(steps=steps, thin=steps // 20) as run:
        run.command("resume")
        return run.result("sd"), json.loads((run.folder / "results/summary.json").read_text())


def of_default(model: Model) -> float:
    sd, summary = sample(model, 3 * STEPS)
    gamma = summary["config"]["sampler"]["gamma"] / SHRINK
    fine = {"sampler.gamma": gamma, "sampler.momentum": 0.5, "sampler.tolerance.c": TIGHT}
    return float(np.median(sd / sample(model.setting(fine), 25 * STEPS)[0])) - 1


def of_tolerance(model: Model) -> float:
    plain = model.setting({"sampler.momentum": 0})
    sd, tight_sd = (sample(each, STEPS)[0] for each in (plain, plain.setting({"sampler.tolerance.c": TIGHT})))
    return float(np.median(sd / tight_sd)) - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ipula", type=Path, default=Path("target/release/ipula"))
    ipula, biases = str(parser.parse_args().ipula.resolve()), []
    print("| Problem | The default's median sd | The plain step's, from its tolerance |")
    for case in cases():
        with tempfile.TemporaryDirectory() as folder:
            model = case.model(ipula, Path(folder))
            biases += [of_default(model), of_tolerance(model)]
        print(f"| {case.name} | {biases[-2]:+.1%} | {biases[-1]:+.1%} |", flush=True)
    if max(map(abs, biases)) > LARGEST_BIAS:
        raise SystemExit(f"a median sd is off by over {LARGEST_BIAS:.0%}")


if __name__ == "__main__":
    main()
