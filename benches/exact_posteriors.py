"""Default runs against every exact posterior."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
from score import LIMITS, load_maps, score
from timing import Model

# None of these helped to tune a rule.
SEEDS = range(200, 222)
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


def problems(reference: Path) -> list[Path]:
    KEPT.mkdir(parents=True, exist_ok=True)
    given = [model.parent for model in sorted(reference.glob("data/posteriors/*/model.toml"))]
    made = [random_problem(seed, reference / "check") for seed in SEEDS]
    return [case for case in given + made if case]


def errors(ipula: str, case: Path) -> tuple[float, float]:
    """Of a default run to its verdict: the median sd's, and the largest of score.py's figures over its limit."""
    with Model(ipula, case / "model.toml").run(chains=4) as run:
        run.command("resume")
        figures = score(load_maps(run.folder / "results"), case)
        median = float(np.median(run.result("sd") / np.load(case / "sd.npy"))) - 1
    return median, max(figures[name] / limit for name, limit in LIMITS.items())
