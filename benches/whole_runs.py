"""Whole default runs, to their verdict and report."""

import json
import tempfile
from pathlib import Path

import h5py
import numpy as np
from timing import measure


def cases(data: Path, scratch: Path) -> dict[str, list[str]]:
    """Each one's arguments."""
    brain = str(data / "posteriors/brain128/model.toml")
    hole = np.ones((128, 128))
    hole[49:79, 49:79] = 0
    np.save(scratch / "hole.npy", hole)
    coils = np.concatenate([np.load(path) for path in sorted(data.glob("kspace/brain_full_coils*.npy"))])
    np.save(scratch / "kspace.npy", coils * np.load(data / "kspace/mask_und2x2.npy"))
    found = {
        "brain128": [brain],
        "brain128 with a 30×30 hole": [brain, "--set", f"data.mask={scratch / 'hole.npy'}"],
        "8-coil MRI": ["--observed", str(scratch / "kspace.npy"), "--set", "operator.kind=fourier"],
    }
    for photograph in sorted(data.glob("levin/*_blurred.png")):
        image, kernel, _ = photograph.stem.split("_")
        psf = photograph.with_name(f"{kernel}.npy")
        found[f"Levin {image}, {kernel}"] = ["--observed", str(photograph), "--psf", str(psf)]
    return found


def bounded_cases(data: Path, scratch: Path) -> dict[str, tuple[list[str], float]]:
    """Each one's arguments, and the most that it may take of the time of release db4357d. The scans' detectors are
    averaged to about the size of a pixel."""

    def settings(text: str) -> list[str]:
        return [word for setting in text.split() for word in ("--set", setting)]

    disc = np.load(data / "ct/htc2022/sinogram_limited.npy")
    np.save(scratch / "disc.npy", disc.reshape(len(disc), -1, 4).mean(axis=2))
    with h5py.File(data / "ct/tooth/tooth.h5") as file:
        counts, flats, darks, angles = (
            file["exchange"][key][()] for key in ("data", "data_white", "data_dark", "theta")
        )
    tooth = np.log((flats.mean(axis=0) - darks.mean(axis=0)) / (counts - darks.mean(axis=0)))[angles < 120, 0]
    np.save(scratch / "tooth.npy", tooth.reshape(len(tooth), -1, 8).mean(axis=2))
    np.save(scratch / "angles.npy", angles[angles < 120])
    sky = data / "astro/hsc_cosmos35_i"
    thirds = {
        "telescope": f"data.observed={sky}_image.fits operator.psf={sky}_psf.fits noise.variance={sky}_variance.fits",
        "tooth": f"data.observed={scratch}/tooth.npy operator.kind=tomography operator.angles={scratch}/angles.npy "
        "operator.shape=[64,64] operator.detector_spacing=8 operator.pixel_size=6.25 operator.centre=36.575",
        "disc": f"data.observed={scratch}/disc.npy operator.kind=tomography operator.shape=[128,128] "
        f"operator.angles={data}/ct/htc2022/angles_limited_deg.npy operator.detector_spacing=0.8 "
        "operator.pixel_size=0.5933 operator.source_to_axis=410.66 operator.source_to_detector=553.74",
        "nucleus": f"data.observed={data}/optics/nucleus_na1.45.tif operator.psf={data}/optics/widefield_oil_145.npy",
    }
    halves = [*sorted(data.glob("scenes/*/model.toml")), data / "posteriors/ct32/model.toml"]
    return {model.parent.name: ([str(model)], 1 / 2) for model in halves} | {
        name: (settings(f"{text} prior.lower=0"), 1 / 3) for name, text in thirds.items()
    }


def to_verdict(ipula: str, arguments: list[str]) -> tuple[float, int]:
    """The CPU seconds, and each chain's steps with its warm-up."""
    with tempfile.TemporaryDirectory() as folder:
        cost = measure(ipula, "run", *arguments, "--out", folder, "--threads", "1")
        summary = json.loads(Path(folder, "results/summary.json").read_text())
    if not summary["converged"]:
        raise SystemExit(f"{ipula} did not converge with {arguments}")
    return cost.cpu, summary["config"]["run"]["warmup"] + summary["draws"]["steps"][0]
