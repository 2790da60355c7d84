"""Small problems, and the command that the same wheel installed."""

import subprocess
import sysconfig
import time
from pathlib import Path

import ipula
import numpy as np
import pytest
from scipy.ndimage import uniform_filter


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def configs():
    return Path(__file__).parents[2] / "configs"


@pytest.fixture(scope="session")
def program():
    return str(Path(sysconfig.get_path("scripts")) / "ipula")


@pytest.fixture(scope="session")
def command(program):
    def run(*arguments, status=0):
        done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def image():
    """A blurred square with noise of sd 0.05."""
    scene = np.zeros((12, 14))
    scene[3:8, 4:10] = 1
    return uniform_filter(scene, 3, mode="wrap") + np.random.default_rng(1).normal(0, 0.05, scene.shape)


@pytest.fixture(scope="session")
def model():
    return {"noise": {"sigma": 0.05}, "prior": {"tv": 6}, "progress": False}


@pytest.fixture(scope="session")
def converged(image, model):
    return ipula.sample(image, "box:3", **model)


@pytest.fixture
def short(model):
    """Takes a few steps, which must be said to be too few."""

    def sample(*arguments, run=None, **keys):
        with pytest.warns(ipula.RunWarning) as heard:
            run = {"chains": 2, "warmup": 10, "steps": 30, "thin": 1} | (run or {})
            posterior = ipula.sample(*arguments, run=run, **(model | keys))
        assert ipula.ConvergenceWarning in [warning.category for warning in heard]
        return posterior

    return sample


@pytest.fixture(scope="session")
def assert_same_bits():
    def read(run, name):
        return getattr(run, name) if isinstance(run, ipula.Posterior) else np.load(f"{run}/results/{name}.npy")

    def compare(one, other):
        for name in ("mean", "sd", "lower", "upper", "rhat", "ess_bulk", "ess_tail", "mcse"):
            first, second = read(one, name), read(other, name)
            assert (first.shape, first.tobytes()) == (second.shape, second.tobytes()), name

    return compare


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.01)

    return wait
