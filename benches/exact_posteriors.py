"""The default's sd against every exact posterior that has no bounds."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import tomllib
from timing import Model

# The reference folder's generator gives Gaussian noise and no bound to the seeds with these remainders of 12.
SEEDS = [seed for seed in range(100, 148) if seed % 12 in (0, 1, 6, 10)]
# Where the two halves of an exact sampler's draws differ by more in the mean, they are no reference.
LARGEST_DISAGREEMENT = 0.05
KEPT = Path(__file__).parents[1] / "target/random-problems"


def random_problem(seed: int, check: Path) -> Path | None:
    """Each takes half a minute, and so is kept."""
    scores = KEPT / f"{seed}.txt"
    if not scores.exists():
        command = [sys.executable, "-B", str(check / "make_sweep.py"), str(KEPT), str(seed), "1"]
        scores.write_text(subprocess.check_output(command, text=True).partition("half against half")[2])
    is_sound = ast.literal_eval(scores.read_text().strip())["mean_error"] <= LARGEST_DISAGREEMENT
    return KEPT / str(seed) if is_sound else None


def is_unbounded(case: Path) -> bool:
    model = tomllib.loads((case / "model.toml").read_text())
    return not {"lower", "upper"} & model["prior"].keys() and model["noise"].get("kind") != "poisson"


def problems(reference: Path) -> list[Path]:
    KEPT.mkdir(parents=True, exist_ok=True)
    given = [model.parent for model in sorted(reference.glob("data/posteriors/*/model.toml"))]
    made = [random_problem(seed, reference / "check") for seed in SEEDS]
    return [case for case in given + made if case and is_unbounded(case)]


def median_sd_error(ipula: str, case: Path) -> float:
    """Of a default run to its verdict."""
    with Model(ipula, case / "model.toml").run(chains=4) as run:
        run.command("resume")
        return float(np.median(run.result("sd") / np.load(case / "sd.npy"))) - 1
