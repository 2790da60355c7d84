#!/usr/bin/env python3
"""Time to accuracy: ipula beside the JAX baseline, on a problem with an exact posterior.

It is the CPU time of `init` and `sample`, for one chain on one thread with default settings, at the fewest
steps whose maps pass the reference folder's check/score.py. Steps grow by 15% a try, as the baseline's do.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

FIRST_STEPS = 400
MOST_STEPS = 200_000


def cpu_seconds(*commands: list[str]) -> float:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    for command in commands:
        subprocess.run(command, check=True, capture_output=True)
    return used() - before


def init(ipula: str, case: Path, folder: str, settings: list[str]) -> list[str]:
    options = [word for setting in ["run.chains=1", *settings] for word in ("--set", setting)]
    return [ipula, "init", str(case / "model.toml"), "--out", folder, "--threads", "1", *options]


def fewest_steps(ipula: str, case: Path, check: Path, settings: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        cpu_seconds(init(ipula, case, folder, settings))
        steps = FIRST_STEPS
        while steps <= MOST_STEPS:
            cpu_seconds([ipula, "resume", folder, "--set", f"run.steps={steps}"])
            score = [sys.executable, str(check / "score.py"), folder, str(case)]
            if subprocess.run(score, check=False, capture_output=True).returncode == 0:
                return steps
            steps = int(steps * 1.15)
    raise SystemExit(f"the maps do not pass within {MOST_STEPS} steps")


def baseline_seconds(case: Path, check: Path) -> float:
    command = [sys.executable, "-B", str(check / "baseline_jax.py"), str(case)]
    seconds = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["seconds_to_accuracy"]
    return float("nan") if seconds is None else float(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the reference folder, with check/ and data/")
    parser.add_argument("--case", default="brain128")
    parser.add_argument("--ipula", default="target/release/ipula")
    parser.add_argument("--seeds", type=int, default=5, help="pairs of timings, each with its own seed")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    case, check = arguments.reference / "data/posteriors" / arguments.case, arguments.reference / "check"

    ratios = []
    for seed in range(1, arguments.seeds + 1):
        settings = [*arguments.set, f"run.seed={seed}"]
        steps = fewest_steps(arguments.ipula, case, check, settings)
        with tempfile.TemporaryDirectory() as folder:
            ours = cpu_seconds(
                init(arguments.ipula, case, folder, [*settings, f"run.steps={steps}"]),
                [arguments.ipula, "sample", folder, "--threads", "1"],
            )
        theirs = baseline_seconds(case, check)
        ratios.append(ours / theirs)
        print(f"seed {seed}: {steps} steps in {ours:.3f} s; baseline {theirs:.3f} s; ratio {ratios[-1]:.2f}")
    print(f"median ratio {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main()
