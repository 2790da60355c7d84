#!/usr/bin/env python3
"""The kinetic method's step for blurred photon counts, jitted in JAX, in f32 and on one core.

It prints the CPU seconds of a step. It also prints how far the chain's mean is from that of a run of ipula, in units of
that run's sd. The pixels' steps follow from that run's maps, so nothing is tuned here. Unlike ipula's step, this one
leaves out the potential.
"""

import argparse
import json
import os
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

STEPS = 3000
STABILITY = 1.6**2
State = tuple[jax.Array, jax.Array, jax.Array]


def mirrored(x: jax.Array, v: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.abs(x), jnp.where(x < 0, -v, v)


def step_of(folder: Path) -> Callable[[State, jax.Array], tuple[State, None]]:
    config = json.loads((folder / "results/summary.json").read_text())["config"]
    tv, background = config["prior"]["tv"], config["noise"]["background"]
    counts, psf = (np.load(folder / f"inputs/{name}.npy") for name in ("observed", "psf"))
    mean, sd = (np.load(folder / f"results/{name}.npy") for name in ("mean", "sd"))
    centred = np.roll(np.pad(psf, [(0, size - len(psf)) for size in counts.shape]), -(len(psf) // 2), (0, 1))
    transfer = jnp.asarray(np.fft.rfft2(centred), jnp.complex64)

    def blur(x: jax.Array, is_adjoint: bool = False) -> jax.Array:
        return jnp.fft.irfft2(jnp.fft.rfft2(x) * (transfer.conj() if is_adjoint else transfer), counts.shape)

    y = jnp.asarray(counts, jnp.float32)
    curvature = jnp.maximum(y, 1) / (blur(jnp.asarray(mean)) + background) ** 2
    s = wanted = jnp.minimum(0.5 * jnp.asarray(sd), 0.35 / tv)
    for _ in range(8):
        s = jnp.minimum(wanted, jnp.sqrt(s * STABILITY / blur(curvature * blur(s), True)))
    keep = jnp.exp(-s / sd)
    spread = jnp.sqrt(1 - keep**2)

    def step(state: State, key: jax.Array) -> tuple[State, None]:
        x, v, total = state
        gradient = blur(1 - y / (blur(x) + background), True)
        for axis in (0, 1):
            flux = tv * jnp.sign(jnp.roll(x, -1, axis) - x)
            gradient += jnp.roll(flux, 1, axis) - flux
        v -= s * gradient
        x, v = mirrored(x + s / 2 * v, v)
        v = keep * v + spread * jax.random.normal(key, x.shape)
        x, v = mirrored(x + s / 2 * v, v)
        return (x, v, total + x), None

    return step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a finished kinetic run: a square PSF, a periodic boundary, a gain of 1")
    folder = parser.parse_args().run
    # JAX sizes its thread pool at its first computation.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    step, (mean, sd) = step_of(folder), (np.load(folder / f"results/{name}.npy") for name in ("mean", "sd"))
    start = (jnp.asarray(mean, jnp.float32), jnp.zeros(mean.shape), jnp.zeros(mean.shape))
    timings = []
    # Which generator is faster depends on the processor.
    for generator in ("threefry2x32", "rbg"):
        keys = jax.random.split(jax.random.key(0, impl=generator), STEPS)
        sample = jax.jit(lambda state, keys: jax.lax.scan(step, state, keys)[0][2]).lower(start, keys).compile()
        began = time.process_time()
        total = np.asarray(sample(start, keys))
        timings.append((time.process_time() - began) / STEPS)
    error = float(np.sqrt(np.mean(((total / STEPS - mean) / sd) ** 2)))
    print(json.dumps({"seconds": min(timings), "mean_error": error}))


if __name__ == "__main__":
    main()
