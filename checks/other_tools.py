"""Holds the export and the report's figures against ArviZ, scikit-image and NumPy.

Usage: python checks/other_tools.py PATH_OF_IPULA
"""

import csv
import importlib
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray
from scenes import Array, Command, load, summary
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

# ArviZ has too few annotations for a strict check of calls to it.
arviz = importlib.import_module("arviz")


def agree(what: str, ours: Array | float, theirs: Array | float, tolerance: float) -> None:
    assert np.shape(ours) == np.shape(theirs), what
    error = float(np.max(np.abs(np.asarray(ours) / theirs - 1)))
    print(f"  {what}: differs by {error:.1e} at most")
    assert error <= tolerance, what


def check_export(ipula: Command, name: str, dimensions: tuple[str, ...]) -> Array:
    results = ipula.folder / name / "results"
    ipula("export", name, f"{name}.zarr")
    ipula("export", name, f"{name}-draws.npy")
    # The recipe of docs/export.md.
    with warnings.catch_warnings(action="error"):
        data = xarray.open_datatree(ipula.folder / f"{name}.zarr", engine="zarr").load()
        posterior = data["posterior"].to_dataset()
        assert len(arviz.summary(posterior.isel(dict.fromkeys(dimensions, 0)))) == 1
    assert set(data.children) == {"posterior", "sample_stats", "observed_data"}
    assert data["posterior"]["x"].dims == ("chain", "draw", *dimensions)
    assert data["observed_data"]["y"].dims == dimensions
    assert np.array_equal(data["observed_data"]["y"], load(ipula.folder, name))
    draws = load(ipula.folder, f"{name}-draws")
    assert np.array_equal(data["posterior"]["x"], draws)

    # Folded about their median, the two middle draws tie, and now and then another pair. In a few pixels ArviZ's
    # rounding breaks such a tie, which moves one rank. There it gets the draws as they are stored, less the centre.
    def distinct_distances(values: Array) -> Array:
        folded = np.abs(values - np.median(values, axis=(0, 1))).reshape(-1, *values.shape[2:])
        return np.asarray(np.count_nonzero(np.diff(np.sort(folded, axis=0), axis=0), axis=0))

    stored = (draws - load(results.parent / "inputs", "centre")).astype(np.float32).astype(np.float64)
    exact = arviz.rhat(arviz.convert_to_dataset(stored))["x"].values
    broken = distinct_distances(draws) != distinct_distances(stored)
    print(f"  rounding breaks a tie in {np.sum(broken)} of {broken.size} pixels")
    agree("R-hat", load(results, "rhat"), np.where(broken, exact, arviz.rhat(posterior)["x"].values), 1e-6)
    agree("R-hat of the stored offsets", load(results, "rhat"), exact, 1e-6)
    agree("bulk ESS", load(results, "ess_bulk"), arviz.ess(posterior, method="bulk")["x"].values, 1e-6)
    tail = arviz.ess(posterior, method="tail", prob=(0.05, 0.95))
    agree("tail ESS", load(results, "ess_tail"), tail["x"].values, 1e-6)
    potential = summary(results)["diagnostics"]["potential"]
    agree(
        "the potential's ESS",
        potential["ess_bulk"],
        float(arviz.ess(-data["sample_stats"].to_dataset()["lp"].values)),
        1e-6,
    )
    return draws


def check_truth(ipula: Command, name: str) -> None:
    results = ipula.folder / name / "results"
    mean, truth = load(results, "mean"), load(ipula.folder, f"{name}-truth")
    stated = {"win_size": 7, "gaussian_weights": False, "use_sample_covariance": True, "K1": 0.01, "K2": 0.03}
    ssim = structural_similarity(truth, mean, data_range=np.ptp(truth), **stated)  # type: ignore[no-untyped-call]
    psnr = peak_signal_noise_ratio(truth, mean, data_range=np.ptp(truth))  # type: ignore[no-untyped-call]
    agree("SSIM", summary(results)["ssim"], ssim, 1e-9)
    agree("PSNR", summary(results)["psnr"], psnr, 1e-9)


def check_questions(results: Path, draws: Array) -> None:
    """For the 2-D image, with the regions and the threshold that `main` asks for."""
    pooled = draws.reshape(-1, *draws.shape[2:])
    for width in (2, 4, 8):
        rows, columns = (length // width for length in pooled.shape[1:])
        blocks = pooled[:, : rows * width, : columns * width].reshape(-1, rows, width, columns, width)
        theirs = blocks.mean(axis=(2, 4)).std(axis=0, ddof=1)
        agree(f"sd of blocks of {width}", load(results, f"block_sd_{width}"), theirs, 1e-9)
    agree("P(x > t)", 1 + load(results, "probability"), 1 + (pooled > 0.02).mean(axis=0), 1e-12)

    with (results / "regions.csv").open(encoding="utf-8-sig", newline="") as file:
        [row] = [row for row in csv.DictReader(file) if row["minus"]]
    contrast = draws[:, :, 5:9, 6:10].mean(axis=(2, 3)) - draws[:, :, 0:2, :].mean(axis=(2, 3))
    ours = np.array([float(row[column]) for column in ("lower", "upper", "rhat", "ess_bulk")])
    theirs = np.array([*np.quantile(contrast, [0.025, 0.975]), arviz.rhat(contrast), arviz.ess(contrast)])
    agree("a contrast's interval, R-hat and ESS", ours, theirs, 1e-6)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ipula = Command(Path(sys.argv[1]), Path(folder))
        print("an image")
        questions = ["report.threshold=0.02", 'report.regions={background="0:2,:", disc="5:9,6:10"}']
        results = ipula.run("image", (17, 21), "operator.psf=box:3", "run.steps=3000", *questions)
        check_questions(results, check_export(ipula, "image", ("row", "column")))
        check_truth(ipula, "image")
        print("a volume, of which one draw does not fit the memory budget")
        ipula.run("volume", (7, 8, 9), "run.steps=200", "run.thin=2", "run.summary_memory_mb=0.01")
        check_export(ipula, "volume", ("slice", "row", "column"))
        check_truth(ipula, "volume")


if __name__ == "__main__":
    main()
