"""Learns the weights of the learned prior from clean images."""

import json
import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arrays, _config, _native
from ._arrays import Array
from ._errors import refusal
from ._progress import Supervisor


@dataclass(frozen=True, eq=False)
class Trained:
    """The weights, and what they gain in dB on the images that were held out. It serves as an array of the weights."""

    weights: Array
    images: int
    held_out: int
    patches: int
    gain_over_tv: float
    gain_over_built_in: float

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.weights, dtype=dtype)


def train(
    images: Iterable[ArrayLike | str | os.PathLike[str]] | str | os.PathLike[str],
    *,
    rounds: int | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Trained:
    """Learns weights for `prior={"weights": …}`, as `ipula train` does. `numpy.save` writes the command's file.

    Parameters
    ----------
    images
        Clean images: arrays or files, a stack whose first axis counts them, or the file of a stack.
        A fifth of them are held out.
    rounds
        The rounds of learning. The time is in proportion to them.
    threads
        The default is one for each core. They never change the weights.
    progress
        Whether to show the progress and the log.

    Raises
    ------
    InputError
        An image cannot be read, or there are too few.
    """
    if rounds is not None and not (isinstance(rounds, numbers.Integral) and 0 <= rounds < 2**32):
        raise refusal(f"rounds cannot be {rounds!r}", "rounds", "give a whole number, or leave it out")
    if not isinstance(images, Iterable | os.PathLike):
        raise refusal(f"images cannot be a {type(images).__name__}", "images", "give a list of arrays or files")
    sources = [
        _config.path(each, "images") if isinstance(each, str | os.PathLike) else _arrays.file_content(each, "images")
        for each in ([images] if isinstance(images, str | os.PathLike) else images)
    ]
    with Supervisor(threads, progress) as supervisor:
        weights, text = _native.train(sources, rounds, supervisor)
    figures: dict[str, Any] = {name: np.nan if value is None else value for name, value in json.loads(text).items()}
    return Trained(weights, **figures)
