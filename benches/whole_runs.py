"""Whole default runs, to their verdict and report, beside those of the release 096a8a3."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from timing import measure

RELEASE = "096a8a3"
PROJECT = Path(__file__).parents[1]


def build_release() -> str:
    """From the project's history, under target/."""
    folder = PROJECT / "target" / RELEASE
    if not (folder / "Cargo.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=PROJECT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        # Or cargo would take it for a member of the workspace above.
        with (folder / "Cargo.toml").open("a") as manifest:
            manifest.write("\n[workspace]\n")
    subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", "target"], cwd=folder, check=True)
    return str(folder / "target/release/ipula")


def cases(data: Path, scratch: Path) -> dict[str, tuple[list[str], float]]:
    """Each one's arguments, and the largest share of the release's time that it may take."""
    brain = str(data / "posteriors/brain128/model.toml")
    hole = np.ones((128, 128))
    hole[49:79, 49:79] = 0
    np.save(scratch / "hole.npy", hole)
    coils = np.concatenate([np.load(path) for path in sorted(data.glob("kspace/brain_full_coils*.npy"))])
    np.save(scratch / "kspace.npy", coils * np.load(data / "kspace/mask_und2x2.npy"))
    found = {
        "brain128": ([brain], 1 / 2),
        "brain128 with a 30×30 hole": ([brain, "--set", f"data.mask={scratch / 'hole.npy'}"], 1 / 3),
        "8-coil MRI": (["--observed", str(scratch / "kspace.npy"), "--set", "operator.kind=fourier"], 1 / 3),
    }
    for photograph in sorted(data.glob("levin/*_blurred.png")):
        image, kernel, _ = photograph.stem.split("_")
        psf = photograph.with_name(f"{kernel}.npy")
        found[f"Levin {image}, {kernel}"] = (["--observed", str(photograph), "--psf", str(psf)], 1 / 2)
    return found


def to_verdict(ipula: str, arguments: list[str]) -> tuple[float, int]:
    """The CPU seconds, and each chain's steps with its warm-up."""
    with tempfile.TemporaryDirectory() as folder:
        cost = measure(ipula, "run", *arguments, "--out", folder, "--threads", "1")
        summary = json.loads(Path(folder, "results/summary.json").read_text())
    if not summary["converged"]:
        raise SystemExit(f"{ipula} did not converge with {arguments}")
    return cost.cpu, summary["config"]["run"]["warmup"] + summary["draws"]["steps"][0]
