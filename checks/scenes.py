"""Small problems for the checks, and the command run on them."""

import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SIGMA = 0.05


class Command:
    """The `ipula` command, at work in a scratch folder."""

    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary = binary.resolve()
        self.folder = folder

    def __call__(self, *arguments: str) -> None:
        done = subprocess.run([self.binary, *arguments], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def run(self, name: str, shape: tuple[int, ...], *settings: str, offset: float = 0.0, file: str = "") -> Path:
        """Denoises a disc and a ramp, and returns the folder of the results."""
        axes = np.meshgrid(*[np.arange(length) / length for length in shape], indexing="ij")
        truth = offset + np.where(sum((axis - 0.4) ** 2 for axis in axes) < 0.07, 1.0, np.maximum(axes[0] - 0.6, 0))
        file = file or f"{name}.npy"
        np.save(self.folder / file, truth + SIGMA * np.random.default_rng(1).standard_normal(shape))
        np.save(self.folder / f"{name}-truth.npy", truth)
        model = ["operator.boundary=periodic", f"noise.sigma={SIGMA}", "prior.tv=6", f"data.truth={name}-truth.npy"]
        self("run", "--observed", file, "--out", name, *[f"--set={each}" for each in [*model, *settings]])
        return self.folder / name / "results"


def load(results: Path, name: str) -> Array:
    return np.asarray(np.load(results / f"{name}.npy"), dtype=np.float64)


def summary(results: Path) -> Any:  # noqa: ANN401
    return json.loads((results / "summary.json").read_text())
