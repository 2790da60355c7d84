#!/usr/bin/env python3
"""deepinv's own SK-ROCK sampler on a periodic deblurring problem, on one core.

It prints the CPU seconds for one effective draw of the median pixel, and the median sd over the exact one. The prior,
periodic anisotropic TV, is given here. Its kinks are rounded off, as a gradient method needs.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import deepinv
import numpy as np
import tomllib
import torch

STEPS = 2000
STAGES = 5
DAMPING = 0.05
# The share of the longest stable step. At 0.9, or with ten stages, the sd of gauss48 is over 3% too narrow.
STEP_SHARE = 0.5


class RoundedTv(deepinv.optim.Prior):  # type: ignore[misc]
    """The gradient of `tv·Σ huber(Dx) + l2·‖x‖²/2`."""

    def __init__(self, tv: float, l2: float, width: float) -> None:
        super().__init__()
        self.tv, self.l2, self.width = tv, l2, width

    def grad(self, x: torch.Tensor, *_: object) -> torch.Tensor:
        gradient = self.l2 * x
        for axis in (-2, -1):
            flux = self.tv * torch.clamp((torch.roll(x, -1, axis) - x) / self.width, -1, 1)
            gradient = gradient + torch.roll(flux, 1, axis) - flux
        return gradient


def median_ess(ipula: str, draws: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "draws.npy"), draws[None])
        found = json.loads(subprocess.check_output([ipula, "diagnose", str(Path(folder, "draws.npy")), "--json"]))
    return float(np.median(np.minimum(found["ess_bulk"], found["ess_tail"])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a folder with model.toml, observed.npy, psf.npy and the exact sd.npy")
    parser.add_argument("--ipula", default="target/release/ipula", help="for the effective sample sizes")
    arguments = parser.parse_args()
    model = tomllib.loads((arguments.case / "model.toml").read_text())
    sigma, tv, l2 = model["noise"]["sigma"], model["prior"]["tv"], model["prior"].get("l2", 0.0)
    observed, psf = (
        torch.tensor(np.load(arguments.case / f"{name}.npy"), dtype=torch.float32)[None, None]
        for name in ("observed", "psf")
    )
    torch.set_num_threads(1)
    # The prior's gradient is then as steep as the likelihood's, which is the usual choice.
    prior, lipschitz = RoundedTv(tv, l2, width=8 * tv * sigma**2), 2 / sigma**2
    longest = ((STAGES - 0.5) ** 2 * (2 - 4 * DAMPING / 3) - 1.5) / lipschitz
    settings = {"step_size": STEP_SHARE * longest, "alpha": 1.0, "inner_iter": STAGES, "eta": DAMPING, "sigma": 0.0}
    sampler = deepinv.sampling.sampling_builder(
        "SKRock",
        deepinv.optim.L2(sigma=sigma),
        prior,
        params_algo=settings,
        max_iter=STEPS,
        burnin_ratio=0.1,
        thinning=1,
        history_size=True,
    )
    began = time.process_time()
    sampler.sample(observed, deepinv.physics.BlurFFT(observed.shape[1:], psf), seed=1)
    pace = (time.process_time() - began) / STEPS
    draws = np.stack([state["x"][0, 0].numpy() for state in sampler.get_chain()[1:]])
    seconds = pace * len(draws) / median_ess(arguments.ipula, draws)
    sd_ratio = float(np.median(draws.std(0) / np.load(arguments.case / "sd.npy")))
    print(json.dumps({"version": deepinv.__version__, "seconds": seconds, "sd_ratio": sd_ratio}))


if __name__ == "__main__":
    main()
