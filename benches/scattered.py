"""A whole step on a scan with a trajectory, against FINUFFT's forward and adjoint transforms alone, on one thread.

usage: scattered.py IPULA FOLDER SIDE, where the folder has kspace.npy (coil, ...) and traj.npy (..., 2)
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import finufft
import numpy as np
from timing import measure

ROUNDS, STEPS, PAIRS = 3, 400, 10
# The accuracy that is asked of our own transform.
TOLERANCE = 1e-5


def pair(trajectory: np.ndarray, coils: int, side: int, oversampling: float) -> Callable[[], float]:
    """Times planned transforms of all coils in single precision, without the products with their sensitivities."""
    options = {"dtype": "complex64", "nthreads": 1, "upsampfac": oversampling, "fftw": 0}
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


def lengthen(ipula: str, folder: Path, side: int, out: str, steps: int) -> float:
    """The CPU time to take the chain so far. A step's cost does not depend on the noise and the weight."""
    sigma = np.abs(np.load(folder / "kspace.npy")[..., -8:]).mean()
    settings = [
        *(f"operator.trajectory={folder / 'traj.npy'}", f"operator.shape=[{side},{side}]"),
        *(f"noise.sigma={sigma:.3g}", f"prior.tv={0.4 / sigma:.3g}"),
        *("run.chains=1", "run.warmup=0", "run.thin=5", f"run.steps={steps}"),
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    measure(ipula, "init", "--observed", str(folder / "kspace.npy"), "--out", out, "--threads", "1", *options)
    return measure(ipula, "sample", out, "--threads", "1").cpu


if __name__ == "__main__":
    ipula, folder, side = sys.argv[1], Path(sys.argv[2]).resolve(), int(sys.argv[3])
    coils = len(np.load(folder / "kspace.npy"))
    pairs = [pair(np.load(folder / "traj.npy"), coils, side, oversampling) for oversampling in (1.25, 2.0)]
    ratios = []
    with tempfile.TemporaryDirectory() as out:
        for done in range(0, ROUNDS * (STEPS + 2), STEPS + 2):
            # A process that takes one step has the same set-up.
            short, long = (lengthen(ipula, folder, side, out, done + more) for more in (1, STEPS + 2))
            own, theirs = (long - short) / STEPS, [seconds() for seconds in pairs]
            ratios.append(min(theirs) / own)
            print(f"a step {1e3 * own:.1f} ms; FINUFFT {1e3 * theirs[0]:.1f} and {1e3 * theirs[1]:.1f} ms", flush=True)
    print(f"{np.median(ratios):.1f} times as fast as the quicker of its two grids")
    sys.exit(0 if np.median(ratios) >= 2 else 1)
