"""The projector against ASTRA's CPU projectors: their agreement on a smooth phantom, and their speed on one thread.

usage: tomography.py PROJECTOR, the program that `cargo bench --bench projector --no-run` names
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import astra
import numpy as np
from numpy.typing import NDArray

SIDE, VIEWS, ROUNDS = 256, 180, 7
# Detectors, the distances from the source to the axis and to the detector, and ASTRA's projector.
BEAMS = {"parallel": (256, (), "linear"), "fan": (384, (600.0, 800.0), "line_fanflat")}


def phantom() -> NDArray[np.float64]:
    """Gaussian bumps with no symmetry, so that a mirrored or turned geometry shows."""
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE - 0.5
    bumps = [(0.1, -0.05, 0.12), (-0.2, 0.15, 0.04), (0.05, 0.25, 0.06)]
    return np.asarray(sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * sd**2)) for a, b, sd in bumps))


def compare(program: str, beam: str, folder: Path) -> bool:
    detectors, fan, kind = BEAMS[beam]
    image, angles = phantom(), np.arange(VIEWS) * np.pi / VIEWS
    rays = ("fanflat", 1, detectors, angles, fan[0], fan[1] - fan[0]) if fan else ("parallel", 1, detectors, angles)
    theirs = astra.OpTomo(
        astra.create_projector(kind, astra.create_proj_geom(*rays), astra.create_vol_geom(SIDE, SIDE))
    )
    np.save(folder / "image.npy", image)
    command = [program, "image.npy", "sinogram.npy", *map(str, (VIEWS, detectors, 20, *fan))]
    single, times = image.astype(np.float32), []
    for _ in range(ROUNDS):
        began = time.process_time()
        theirs.BP(sinogram := theirs.FP(single))
        times.append((time.process_time() - began, float(subprocess.check_output(command, cwd=folder))))
    difference = float(np.abs(np.load(folder / "sinogram.npy") - sinogram).max() / sinogram.max())
    astra_ms, own_ms = 1e3 * np.median(times, axis=0)
    ratio = float(np.median([other / own for other, own in times]))
    print(f"{beam}: {own_ms:.1f} ms against {astra_ms:.0f} ms, {ratio:.1f} times as fast; largest gap {difference:.3%}")
    return difference < 0.01 and ratio >= 3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        passed = [compare(str(Path(sys.argv[1]).resolve()), beam, Path(scratch)) for beam in BEAMS]
    sys.exit(0 if all(passed) else 1)
