"""Runs of the command in scratch folders, and what they cost."""

import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

BRAIN = Path(__file__).parents[1] / "configs/brain128/truth.npy"
TRACE = np.dtype([("potential", "<f8"), ("certificate", "<f8"), ("iterations", "<u4"), ("met", "<u4")])


@dataclass
class Cost:
    wall: float
    cpu: float
    peak_mb: float


def measure(*command: str, folder: Path | None = None) -> Cost:
    """GNU time is asked for the memory, because a child of this process is charged with this process's."""

    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    began, before = time.perf_counter(), used()
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", *command], cwd=folder, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        raise SystemExit(done.stderr)
    return Cost(time.perf_counter() - began, used() - before, int(done.stderr.split()[-1]) * 1024 / 1e6)


@dataclass
class Run:
    ipula: str
    folder: Path
    init: Cost

    def command(self, name: str, *options: str) -> Cost:
        return measure(self.ipula, name, str(self.folder), *options)

    def sample(self, threads: int = 1) -> Cost:
        return self.command("sample", "--threads", str(threads))

    def iterations(self) -> np.ndarray:
        """Of each of the first chain's steps, warm-up included."""
        return np.fromfile(self.folder / "chains/0/trace.bin", TRACE)["iterations"]

    def result(self, name: str) -> np.ndarray:
        return np.asarray(np.load(self.folder / f"results/{name}.npy"))


@dataclass
class Model:
    ipula: str
    config: Path
    settings: dict[str, object] = field(default_factory=dict)

    def setting(self, settings: Mapping[str, object]) -> "Model":
        return replace(self, settings={**self.settings, **settings})

    @contextmanager
    def run(self, **run: float) -> Iterator[Run]:
        """One chain, unless `chains` is given."""
        settings = self.settings | {f"run.{key}": value for key, value in ({"chains": 1} | run).items()}
        options = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
        with tempfile.TemporaryDirectory() as folder:
            init = measure(self.ipula, "init", str(self.config), "--out", folder, "--threads", "1", *options)
            yield Run(self.ipula, Path(folder), init)


@contextmanager
def scene(
    ipula: str, side: int, box: int = 5, sigma: float = 0.004, tv: float = 20.0, is_round: bool = False
) -> Iterator[Model]:
    """The brain example's slice, tiled or cropped to a square, blurred periodically by a box or a disc, with noise."""
    truth = np.load(BRAIN)
    sharp = np.tile(truth, [side // len(truth) + 1] * 2)[:side, :side].astype(np.float64)
    squares = (np.arange(box) - box // 2) ** 2
    inside = squares + squares[:, None] <= ((box / 2) ** 2 if is_round else np.inf)
    image = sum(np.roll(sharp, shift - box // 2, (0, 1)) for shift in np.argwhere(inside)) / inside.sum()
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "observed.npy"), image + sigma * np.random.default_rng(1).standard_normal(image.shape))
        Path(folder, "model.toml").write_text('data.observed = "observed.npy"\noperator.boundary = "periodic"\n')
        np.save(Path(folder, "psf.npy"), inside / inside.sum())
        blur = {"operator.psf": str(Path(folder, "psf.npy")) if is_round else f"box:{box}"} if box > 1 else {}
        yield Model(ipula, Path(folder, "model.toml"), {"noise.sigma": sigma, "prior.tv": tv, **blur})
