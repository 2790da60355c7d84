"""A whole step on a scan with a trajectory, against FINUFFT's forward and adjoint transforms alone, on one thread.

usage: scattered.py IPULA FOLDER SIDE, where the folder has kspace.npy (coil, ...) and traj.npy (..., 2)
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import finufft
import numpy as np
from timing import measure

ROUNDS, STEPS, PAIRS = 5, 60, 5
# In single precision, FINUFFT refuses 1e-5 on a grid of this size.
TOLERANCE = 1e-4


def pair(trajectory: np.ndarray, coils: int, side: int, oversampling: float) -> Callable[[], float]:
    """Times planned transforms of all coils in single precision, without the products with their sensitivities."""
    options: dict[str, Any] = {"dtype": "complex64", "nthreads": 1, "upsampfac": oversampling, "fftw": 0}
    plans = [finufft.Plan(kind, (side, side), coils, TOLERANCE, **options) for kind in (2, 1)]
    for plan in plans:
        plan.setpts(*np.ascontiguousarray(2 * np.pi * trajectory.reshape(-1, 2).T, np.float32))
    images = np.random.default_rng(1).standard_normal((coils, side, side)).astype(np.complex64)

    def seconds() -> float:
        began = time.process_time()
        for _ in range(PAIRS):
            plans[1].execute(plans[0].execute(images))
        return (time.process_time() - began) / PAIRS

    return seconds


def set_up(ipula: str, folder: Path, side: int, out: Path) -> None:
    """The noise and the weight are given, since a step's cost does not depend on them."""
    sigma = np.abs(np.load(folder / "kspace.npy")[..., -8:]).mean()
    settings = [
        *(f"operator.trajectory={folder / 'traj.npy'}", f"operator.shape=[{side},{side}]"),
        *(f"noise.sigma={sigma:.3g}", f"prior.tv={0.4 / sigma:.3g}", "run.chains=1", "run.warmup=0", "run.steps=2000"),
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    measure(ipula, "init", "--observed", str(folder / "kspace.npy"), "--out", str(out), "--threads", "1", *options)


def step(chain: subprocess.Popen[bytes], out: Path) -> float:
    """Lets the chain go on for a while, and gives its CPU time for a step between two reports of its progress."""

    def steps() -> int:
        progress = out / "chains/0/progress.json"
        return int(json.loads(progress.read_text())["steps"]) if progress.exists() else 0

    def beyond(least: int) -> tuple[int, float]:
        while (done := steps()) <= least:
            assert chain.poll() is None, "the chain has ended"
            time.sleep(0.01)
        ticks = Path(f"/proc/{chain.pid}/stat").read_text().split()[13:15]
        return done, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    chain.send_signal(signal.SIGCONT)
    first, began = beyond(steps())
    last, ended = beyond(first + STEPS)
    chain.send_signal(signal.SIGSTOP)
    return (ended - began) / (last - first)


if __name__ == "__main__":
    ipula, folder, side = sys.argv[1], Path(sys.argv[2]).resolve(), int(sys.argv[3])
    coils = len(np.load(folder / "kspace.npy"))
    pairs = [pair(np.load(folder / "traj.npy"), coils, side, oversampling) for oversampling in (1.25, 2.0)]
    ratios = []
    with tempfile.TemporaryDirectory() as out:
        set_up(ipula, folder, side, Path(out))
        with subprocess.Popen([ipula, "sample", out, "--threads", "1"], stderr=subprocess.DEVNULL) as chain:
            try:
                for _ in range(ROUNDS):
                    own, theirs = step(chain, Path(out)), [seconds() for seconds in pairs]
                    ratios.append(min(theirs) / own)
                    print(f"a step {1e3 * own:.1f} ms; FINUFFT {1e3 * theirs[0]:.1f} and {1e3 * theirs[1]:.1f} ms")
            finally:
                chain.kill()
    print(f"{np.median(ratios):.1f} times as fast as the quicker of its two grids")
    sys.exit(0 if np.median(ratios) >= 2 else 1)
