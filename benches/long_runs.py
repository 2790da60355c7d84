#!/usr/bin/env python3
"""What long runs cost: time, memory and disk by image size and by number of chains, and the share of checkpoints.

It prints the tables of docs/cluster.md, and fails if checkpoints take 1% of the time or a merge overruns its budget.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from timing import Cost, measure

INTERVAL_SECONDS = 60
BUDGET_MB = 128
MODEL = """data.observed = "observed.npy"
operator = { psf = "box:5", boundary = "periodic" }
noise.sigma = 0.01
prior.tv = 10.0
"""


class Problem:
    """A blurred, noisy ball in a scratch folder."""

    def __init__(self, ipula: Path, folder: Path, shape: list[int]) -> None:
        self.ipula, self.folder = ipula, folder
        squared_radius = sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, side) for side in shape)))
        image = np.asarray(squared_radius < 0.4, dtype=np.float64)
        for axis in range(len(shape)):
            image = np.mean([np.roll(image, shift, axis) for shift in range(-2, 3)], axis=0)
        np.save(folder / "observed.npy", image + 0.01 * np.random.default_rng(1).standard_normal(shape))
        (folder / "model.toml").write_text(MODEL)

    def measure(self, *arguments: str) -> Cost:
        return measure(str(self.ipula), *arguments, folder=self.folder)

    def init(self, run: str, **settings: float) -> Cost:
        options = [word for key, value in settings.items() for word in ("--set", f"run.{key}={value}")]
        return self.measure("init", "model.toml", "--out", run, *options)

    def rate(self, run: str) -> float:
        """Steps a second of chain 0's last stretch, by the wall clock, with its checkpoints and without its set-up."""
        status = subprocess.check_output([self.ipula, "status", run, "--json"], cwd=self.folder)
        return float(json.loads(status)["chains"][0]["steps_per_second"])

    def megabytes(self, pattern: str) -> list[float]:
        return [path.stat().st_size / 1e6 for path in self.folder.glob(pattern) if path.is_file()]


def by_size(problem: Problem, shape: list[int]) -> bool:
    steps = max(4, min(200, 10_000_000 // math.prod(shape)))
    setup = problem.init("run", chains=1, warmup=0, thin=1)
    saves, paces, peak, reached = [], [], 0.0, 0
    for _ in range(3):
        pace = {}
        for interval in (0, 1e9):
            reached += steps
            problem.init("run", chains=1, warmup=0, thin=1, steps=reached, checkpoint_seconds=interval)
            peak = max(peak, problem.measure("sample", "run", "--threads", "1").peak_mb)
            pace[interval] = 1 / problem.rate("run")
        # One stretch saves after each of its steps, and the other once.
        saves.append((pace[0] - pace[1e9]) * steps / (steps - 1))
        paces.append(pace[0] - saves[-1])
    save, report = statistics.median(saves), problem.measure("report", "run")
    share = save / INTERVAL_SECONDS
    print(
        f"| {'×'.join(map(str, shape))} | {1e3 * statistics.median(paces):.1f} | {setup.peak_mb:.0f} | {peak:.0f} "
        f"| {report.peak_mb:.0f} | {max(problem.megabytes('run/chains/0/*.ckpt')):.1f} | {save:.3f} | {share:.3%} |",
        flush=True,
    )
    return share < 0.01


def by_chains(problem: Problem, chains: int) -> bool:
    """Two runs of half as many chains are sampled apart, and merged."""
    halves = []
    for seed in (1, 2):
        problem.init(f"half{seed}", chains=chains // 2, seed=seed, warmup=100, steps=400, thin=1)
        halves.append(problem.measure("sample", f"half{seed}"))
    merge = problem.measure("merge", "half1", "half2", "--out", "both")
    # The budget is for the draws that are held at once. This is what the command needs without any.
    problem.init("bare", chains=2, warmup=0, steps=1, thin=1)
    bare = problem.measure("resume", "bare")
    print(
        f"| {chains} | {sum(half.cpu for half in halves):.1f} | {max(half.peak_mb for half in halves):.0f} "
        f"| {merge.cpu:.1f} | {merge.peak_mb:.0f} | {merge.peak_mb - bare.peak_mb:.0f} "
        f"| {sum(problem.megabytes('both/**/*')):.0f} |",
        flush=True,
    )
    return max(cost.peak_mb for cost in [*halves, merge]) - bare.peak_mb <= BUDGET_MB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ipula", type=Path, default=Path("target/release/ipula"))
    parser.add_argument("--sizes", nargs="*", default=["128x128", "512x512", "64x64x64", "128x128x128"])
    parser.add_argument("--chains", nargs="*", type=int, default=[4, 32, 256, 1000])
    parser.add_argument("--scratch", help="a folder on the file system to be measured")
    arguments = parser.parse_args()
    ipula, missed = arguments.ipula.resolve(), []

    print("| Image | Step, ms | init, MB | Chain, MB | report, MB | Checkpoint, MB | Save, s | Share of 60 s |")
    for size in arguments.sizes:
        shape = [int(side) for side in size.split("x")]
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            if not by_size(Problem(ipula, Path(folder), shape), shape):
                missed.append(f"a checkpoint of {size} takes 1% of {INTERVAL_SECONDS} s or more")
    print("\n| Chains | sample, CPU s | sample, MB | merge, CPU s | merge, MB | of which draws | Disk, MB |")
    for chains in arguments.chains:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            if not by_chains(Problem(ipula, Path(folder), [24, 24]), chains):
                missed.append(f"{chains} chains overrun the budget of {BUDGET_MB} MB")
    if missed:
        raise SystemExit("; ".join(missed))


if __name__ == "__main__":
    main()
