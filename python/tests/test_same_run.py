"""A call and the command make one and the same run."""

import gc
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import ipula
import numpy as np
import pandas as pd
import pytest
import tomllib

SHORT = ["--set=run.chains=2", "--set=run.warmup=10", "--set=run.steps=30", "--set=run.thin=1"]
MODEL = ["--observed=image.npy", "--psf=box:3", "--set=noise.sigma=0.05", "--set=prior.tv=6"]


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["brain", "poisson", "mri", "lasso"])
def test_arrays_give_the_bits_of_the_command(name, configs, command, short, assert_same_bits):
    def loaded(value):
        if str(value).endswith(".csv"):
            return pd.read_csv(configs / value)
        return np.load(configs / value) if str(value).endswith(".npy") else value

    tables = tomllib.loads((configs / f"{name}.toml").read_text())
    tables = {table: {key: loaded(value) for key, value in keys.items()} for table, keys in tables.items()}
    command("run", configs / f"{name}.toml", "--out=run", *SHORT)
    assert_same_bits(short(**({"noise": None, "prior": None} | tables)), "run")


def test_arguments_take_precedence_over_a_configuration_file(configs, command, short, assert_same_bits):
    command("run", configs / "denoise.toml", "--out=run", "--set=prior.tv=3", *SHORT)
    assert_same_bits(short(config=configs / "denoise.toml", noise=None, prior={"tv": 3}), "run")


def test_the_same_call_continues_and_another_model_is_refused(image, short, assert_same_bits):
    first = short(image, "box:3", out="run")
    longer = short(image, "box:3", out="run", run={"steps": 60})
    assert_same_bits(longer, short(image, "box:3", run={"steps": 60}))
    assert_same_bits(first, short(image, "box:3"))
    before = snapshot("run")
    with pytest.raises(ValueError, match="data.observed is .* but the run in this folder has"):
        ipula.sample(image + 1, "box:3", out="run", noise={"sigma": 0.05}, prior={"tv": 6})
    assert snapshot("run") == before


def test_the_command_continues_a_call_and_a_call_the_command(image, short, command, assert_same_bits):
    np.save("image.npy", image)
    short(image, "box:3", out="called")
    command("resume", "called", "--set=run.steps=60")
    command("run", *MODEL, "--out=commanded", *SHORT)
    with pytest.warns(ipula.ConvergenceWarning):
        assert_same_bits(ipula.open("commanded").resume(60), "called")


def test_slurm_is_given_the_installed_command(image, short, command, program):
    short(image, "box:3", out="run")
    command("init", "--example=brain", "--out=new")
    assert f"{program} sample" in command("submit", "new", "--dry-run")
    assert f"{program} " in command("submit", "run", "--dry-run")


def test_the_command_has_its_version_and_its_exit_statuses(command):
    assert command("--version").split() == ["ipula", ipula.__version__]
    assert "Usage: ipula" in command("no-such-command", status=2)
    assert "not a run folder" in command("report", ".", status=2)


def test_a_finished_run_is_opened_without_reading_its_maps(converged):
    shutil.copytree(converged.folder, "run")
    Path("run/results/sd.npy").unlink()
    opened = ipula.open("run")
    assert opened.converged and opened.summary == json.loads(Path("run/results/summary.json").read_text())
    assert np.array_equal(opened.mean, converged.mean)
    with pytest.raises(OSError):
        _ = opened.sd


def test_a_run_past_its_report_is_merged_and_left_as_it_is(image, short, command, assert_same_bits):
    short(image, "box:3", out="run")
    np.save("image.npy", image)
    command("init", *MODEL, "--out=run", *SHORT, "--set=run.steps=60")
    command("sample", "run")
    before, opened = snapshot("run"), ipula.open("run")
    assert "not merged yet" in repr(opened)
    with pytest.warns(ipula.ConvergenceWarning):
        assert opened.summary["steps"] == 60
    assert_same_bits(opened, short(image, "box:3", run={"steps": 60}))
    assert snapshot("run") == before


def test_maps_of_a_later_report_never_come_with_an_earlier_verdict(image, short, command):
    short(image, "box:3", out="run")
    opened = ipula.open("run")
    with pytest.warns(ipula.ConvergenceWarning):
        assert opened.summary["steps"] == 30
        command("resume", "run", "--set=run.steps=60")
        assert np.array_equal(opened.sd, np.load("run/results/sd.npy"))
    assert opened.summary["steps"] == 60


def test_a_live_run_can_be_read(image, command, program, wait_until):
    np.save("image.npy", image)
    command("init", *MODEL, "--out=run", *SHORT, "--set=run.steps=1000000000", "--set=run.checkpoint_seconds=0.05")
    with pytest.raises(ValueError, match="no chain has saved"):
        _ = ipula.open("run").mean
    with subprocess.Popen([program, "sample", "run", "--threads=1"], stderr=subprocess.DEVNULL) as sampling:
        try:
            wait_until(lambda: json.loads(command("status", "run", "--json"))["chains"][0]["checkpoint_steps"] > 50)
            with pytest.warns(ipula.RunWarning):
                live = ipula.open("run")
                assert live.mean.shape == image.shape
            assert "live_run" in [doubt.code for doubt in live.warnings]
        finally:
            sampling.terminate()
    assert sampling.returncode == 75


def test_a_temporary_folder_lasts_as_long_as_its_result(image, short):
    posterior = short(image)
    folder, mean = posterior.folder, posterior.mean
    assert (folder / "run.json").exists()
    with pytest.raises(ValueError, match="give `out`"):
        pickle.dumps(posterior)
    del posterior
    gc.collect()
    assert not folder.exists() and np.isfinite(mean).all()


def test_a_run_with_a_folder_survives_pickling_and_a_change_of_directory(image, short, monkeypatch, assert_same_bits):
    posterior = short(image, out="run")
    monkeypatch.chdir("run")
    with pytest.warns(ipula.ConvergenceWarning):
        assert_same_bits(pickle.loads(pickle.dumps(posterior)), posterior)
