#!/usr/bin/env python3
"""Repeats the comparisons of docs/performance.md. It fails if a ratio misses its limit.

It needs Linux, cargo, a release build, GNU time, and benches/requirements.txt. `peer` needs deepinv too. `threads`
compares wall times, and so needs two idle cores. Runs are written under TMPDIR.
"""

import argparse
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import exact_posteriors
import numpy as np
import whole_runs
from score import CONFIG
from time_to_accuracy import baseline_seconds, fewest_steps, seconds
from timing import Model, scene

# With steps that give each at least some tens of effective draws.
METHODS = {"ipula": 4000, "skrock": 1000, "myula": 16_000}


@dataclass
class Bench:
    ipula: str
    given_reference: Path | None
    repeats: int
    beside: str | None
    cases: list[str]
    misses: list[str] = field(default_factory=list)

    @property
    def reference(self) -> Path:
        if not self.given_reference:
            raise SystemExit("this part needs the reference folder; `--only accuracy` does not")
        return self.given_reference.resolve()

    def case(self, name: str) -> Model:
        return Model(self.ipula, self.reference / "data/posteriors" / name / "model.toml")

    def judge(self, what: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
        holds, limit = least <= value <= most, f"at most {most:.3g}" if most < np.inf else f"at least {least}"
        print(f"{what}: {value:.3g} ({limit}){'' if holds else ' MISSED'}")
        self.misses += [] if holds else [what]


def accuracy(bench: Bench) -> None:
    ratios = []
    for seed in range(1, bench.repeats + 1):
        model = Model(bench.ipula, CONFIG, {"run.seed": seed})
        steps = fewest_steps(model)
        with one_core():
            # Ours is so short that it is timed before and after the baseline.
            before = [seconds(model, steps) for _ in range(3)]
            theirs = baseline_seconds()
            ours = statistics.median(before + [seconds(model, steps) for _ in range(3)])
        ratios.append(ours / theirs)
        print(f"seed {seed}: {steps} steps in {ours:.3f} s; JAX {theirs:.3f} s")
    bench.judge("time to accuracy over JAX's", statistics.median(ratios), most=1 / 8)


def in_turn(bench: Bench, name: str, arguments: list[str]) -> list[float]:
    """The median CPU seconds of each build to its verdict."""
    sides = [bench.ipula, *([bench.beside] if bench.beside else [])]
    turns = [[whole_runs.to_verdict(side, arguments) for side in sides] for _ in range(bench.repeats)]
    medians = np.median(turns, axis=0)
    print(f"{name}: {', beside '.join(f'{steps:.0f} steps in {cpu:.2f} s' for cpu, steps in medians)}", flush=True)
    return [float(cpu) for cpu, _ in medians]


def whole(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name, arguments in whole_runs.cases(bench.reference / "data", Path(scratch)).items():
            in_turn(bench, name, arguments)


def bounded(bench: Bench) -> None:
    """The stack takes hours under release db4357d, so --cases must name it."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, (arguments, most) in whole_runs.bounded_cases(bench.reference / "data", Path(scratch)).items():
            if name in bench.cases if bench.cases else name != "nucleus":
                ours, *theirs = in_turn(bench, name, arguments)
                for other in theirs:
                    bench.judge(f"{name}, over the other build", ours / other, most=most)


def bias(bench: Bench) -> None:
    for case in exact_posteriors.problems(bench.reference):
        error, worst = exact_posteriors.errors(bench.ipula, case)
        bench.judge(f"{case.name}, the median sd's error of {error:+.1%}", abs(error), most=0.02)
        bench.judge(f"{case.name}, the worst error over its limit", worst, most=1)


def figures(name: str, *arguments: object) -> dict[str, float]:
    """What one of the other samplers' scripts prints."""
    command = [sys.executable, str(Path(__file__).with_name(name)), *map(str, arguments)]
    return dict(json.loads(subprocess.check_output(command)))


def kinetic(bench: Bench) -> None:
    model, steps, ratios = Model(bench.ipula, bench.reference / "data/scenes/filaments/model.toml"), 5000, []

    def sampling_seconds(steps: int) -> float:
        with model.run(steps=steps) as run:
            return run.sample().cpu

    with model.run(steps=steps) as run, one_core():
        run.command("resume")
        for _ in range(bench.repeats):
            theirs = figures("kinetic_jax.py", run.folder)
            # The difference leaves out start-up and warm-up. It includes the moments and the stored draws.
            ours = (sampling_seconds(steps + 1) - sampling_seconds(1)) / steps
            print(f"a step takes {1e6 * ours:.0f} µs; JAX {1e6 * theirs['seconds']:.0f} µs")
            ratios.append(theirs["seconds"] / ours)
    bench.judge("the JAX chain's mean from ours, in sds", theirs["mean_error"], most=0.25)
    bench.judge("JAX's kinetic step over ours", statistics.median(ratios), least=3)


def peer(bench: Bench) -> None:
    if not importlib.util.find_spec("deepinv"):
        print("deepinv is not installed, so this comparison is left out")
        return
    model = bench.case("gauss48")
    with one_core():
        for _ in range(bench.repeats):
            ours, sd = per_effective_draw(model, METHODS["ipula"])
            ratio = np.median(sd / np.load(model.config.with_name("sd.npy")))
            theirs = figures("deepinv_sampler.py", model.config.parent, "--ipula", bench.ipula)
            print(f"gauss48, ipula: {1e3 * ours:.3f} ms an effective draw; sd {ratio:.3f} of the exact one")
            print(f"  deepinv {theirs['version']}: {1e3 * theirs['seconds']:.1f} ms; sd {theirs['sd_ratio']:.3f}")


def per_effective_draw(model: Model, steps: int) -> tuple[float, np.ndarray]:
    """CPU seconds of a step after warm-up, times the steps for one draw of the median pixel; and the sd."""
    with model.run(steps=steps) as run:
        pace = run.sample().cpu / len(run.iterations())
        run.command("report")
        effective = np.median(np.minimum(run.result("ess_bulk"), run.result("ess_tail")))
        return pace * steps / float(effective), run.result("sd")


def methods(bench: Bench) -> None:
    def compare(kind: str, model: Model) -> None:
        rivals = [(model.setting({"sampler.method": name}), steps) for name, steps in METHODS.items()]
        turns = [[per_effective_draw(*rival) for rival in rivals] for _ in range(bench.repeats)]
        for index, method in enumerate(METHODS):
            cost = statistics.median(turn[index][0] for turn in turns)
            ratio = np.median(turns[0][index][1] / turns[0][0][1])
            print(f"{kind}, {method}: {1e3 * cost:.3f} ms an effective draw; sd {ratio:.3f} of the default's")

    compare("gauss48", bench.case("gauss48"))
    kinds = {
        "denoising": (1, 0.05, 15.0),
        "blur, strong noise": (5, 0.05, 30.0),
        "blur, 40 dB": (5, 0.004, 20.0),
    }
    for kind, (box, sigma, tv) in kinds.items():
        with scene(bench.ipula, 64, box, sigma, tv) as model:
            compare(kind, model)


def fftw_pair_seconds(side: int, pairs: int) -> float:
    import pyfftw

    image = pyfftw.zeros_aligned((side, side), "float32")
    spectrum = pyfftw.zeros_aligned((side, side // 2 + 1), "complex64")
    forward = pyfftw.FFTW(image, spectrum, axes=(0, 1), flags=["FFTW_PATIENT"])
    inverse = pyfftw.FFTW(spectrum, image, axes=(0, 1), flags=["FFTW_PATIENT"], direction="FFTW_BACKWARD")
    image[:] = 0
    began = time.process_time()
    for _ in range(pairs):
        forward.execute()
        inverse.execute()
    return (time.process_time() - began) / pairs


def iteration_seconds(side: int, count: int) -> float:
    """Of the one iteration of a plain step, with its certificate."""
    command = ["cargo", "bench", "--quiet", "--bench", "iteration", "--", str(side), str(count)]
    return float(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def further_iteration_seconds(model: Model, steps: int) -> float:
    """The difference between two runs whose solves are cut off after different numbers of iterations.

    Of these further iterations, about one in five has a certificate.
    """
    costs = []
    for cap in (2, 12):
        settings = {"sampler.max_inner": cap, "sampler.tolerance.c": 0.005, "sampler.precision": "f32"}
        with model.setting(settings).run(steps=steps, warmup=0, thin=steps) as run:
            costs.append((run.sample().cpu, int(run.iterations().sum())))
    return (costs[1][0] - costs[0][0]) / (costs[1][1] - costs[0][1])


@contextmanager
def one_core() -> Iterator[None]:
    """Two cores of a shared machine can differ in pace, so both sides of a comparison get the same one."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(allowed)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def iteration(bench: Bench) -> None:
    for side in (128, 512):
        # Many short turns, because a shared machine changes its pace from one second to the next.
        steps, turns = max(200 * 128**2 // side**2, 30), []
        # The first call may have to build its program.
        iteration_seconds(side, 1)
        with scene(bench.ipula, side) as model, one_core():
            for _ in range(5 * bench.repeats):
                certified, theirs = iteration_seconds(side, 5 * steps), fftw_pair_seconds(side, 5 * steps)
                turns.append((theirs, certified, further_iteration_seconds(model, steps)))
        theirs, *ours = np.transpose(turns)
        print(f"{side}²: FFTW's pair takes {1e6 * np.median(theirs):.0f} µs")
        for kind, times in zip(("a plain step's iteration", "a long solve's"), ours, strict=True):
            what = f"{side}², {kind} ({1e6 * np.median(times):.0f} µs) over FFTW's pair"
            bench.judge(what, float(np.median(times / theirs)), most=1.4)


def boundary(bench: Bench) -> None:
    def compare(name: str, model: Model) -> float:
        kinds = [model.setting({"operator.boundary": kind}) for kind in ("periodic", "open")]
        costs = [[per_effective_draw(kind, 5000)[0] for kind in kinds] for _ in range(bench.repeats)]
        periodic, open_ = np.median(costs, axis=0)
        print(f"{name}: an effective draw takes {1e3 * periodic:.2f} ms if periodic, and {1e3 * open_:.2f} ms if open")
        return statistics.median(second / first for first, second in costs)

    with scene(bench.ipula, 128) as model:
        bench.judge("open over periodic", compare("5×5 box", model), most=3)
    # This one is neither small nor separable, and so is applied by FFTs.
    with scene(bench.ipula, 128, box=9, is_round=True) as model:
        print(f"open over periodic: {compare('disc of 9 pixels', model):.3g}")


def threads(bench: Bench) -> None:
    # The second run outgrows its storage budget, as a long job does, and so writes less for each step.
    for side, chains, steps, least in ((128, 4, 5000, 1.8), (128, 4, 60_000, 1.8), (1024, 1, 150, 1.5)):
        ratios = []
        with scene(bench.ipula, side) as model:
            for _ in range(bench.repeats):
                costs = []
                for count in (1, 2):
                    with model.run(chains=chains, steps=steps) as run:
                        costs.append(run.sample(count))
                ratios.append(costs[0].wall / costs[1].wall)
                one, two = (f"{cost.wall:.2f} s (CPU {cost.cpu:.2f} s)" for cost in costs)
                print(f"{chains} × {side}²: {one} on one thread, {two} on two")
        bench.judge(f"{chains} × {side}², {steps} steps, two threads over one", statistics.median(ratios), least=least)


def pixels(bench: Bench) -> None:
    for small in (128, 512):
        costs = []
        for side in (small, 3 * small):
            with scene(bench.ipula, side) as model, model.run(steps=200_000 // small, warmup=0) as run:
                costs.append(run.init.cpu + run.sample().cpu)
        bench.judge(f"CPU of {3 * small}² over {small}²", costs[1] / costs[0], most=15)


def memory(bench: Bench) -> None:
    def peak(model: Model, chains: int, steps: int) -> float:
        storing = model.setting({"run.summary": "draws"})
        with storing.run(chains=chains, steps=steps, warmup=0, checkpoint_seconds=0.05) as run:
            return 1e6 * run.sample(threads=chains).peak_mb

    with scene(bench.ipula, 1024) as model:
        one, three = peak(model, 1, 40), peak(model, 3, 40)
    print(f"a process with one chain peaks at {one / 1024**2:.0f} bytes a pixel")
    bench.judge("bytes a pixel for each further chain", (three - one) / 2 / 1024**2, most=100)


def script(name: str) -> Callable[[Bench], None]:
    def run(bench: Bench) -> None:
        if subprocess.run(
            [sys.executable, Path(__file__).with_name(name), "--ipula", bench.ipula], check=False
        ).returncode:
            bench.misses.append(name)

    return run


PARTS: dict[str, Callable[[Bench], None]] = {
    part.__name__: part
    for part in (accuracy, whole, bounded, bias, kinetic, peer, methods, iteration, boundary, threads, pixels, memory)
}
PARTS |= {name: script(f"{name}.py") for name in ("tolerance", "diagnostics", "scale")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, nargs="?", help="the reference folder, with check/ and data/")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--ipula", type=Path, default=Path("target/release/ipula"))
    parser.add_argument("--repeats", type=int, default=3, help="timings, or seeds, of which the median counts")
    parser.add_argument("--beside", help="another build, which `whole` and `bounded` time in turn")
    parser.add_argument("--cases", nargs="+", default=[], help="some of those of `bounded`")
    arguments = parser.parse_args()
    bench = Bench(
        str(arguments.ipula.resolve()), arguments.reference, arguments.repeats, arguments.beside, arguments.cases
    )
    for name in arguments.only:
        print(f"\n## {name}", flush=True)
        PARTS[name](bench)
    if bench.misses:
        raise SystemExit("missed: " + "; ".join(bench.misses))


if __name__ == "__main__":
    main()
