"""A run and its results."""

import json
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from . import _arrays, _axes, _config, _native, _views
from ._arrays import Array
from ._errors import InputError, in_python, refusal
from ._progress import Supervisor
from ._records import Audit, Doubt, Region, from_json
from ._results import Results, Scratch, Superseded

T = TypeVar("T")


class Posterior:
    """The result of `ipula.sample` or `ipula.open`. In a notebook it shows its verdict and its maps.

    The maps have the shape of the measurement, or of the unknown where that differs, and are in the data's units.
    """

    def __init__(self, folder: Path, threads: int | None = None, progress: bool = True) -> None:
        self._folder, self._threads, self._progress = folder, threads, progress
        self._scratch: Scratch | None = None
        # A folder cannot hold the user's code, so the run that has it stays open.
        self._run_with_code: _native.Run | None = None
        self._dims: tuple[Any, ...] = ()
        self._results: Results | None = None

    @property
    def mean(self) -> Array:
        """The posterior mean, which is the estimate."""
        return self._map("mean")

    @property
    def sd(self) -> Array:
        """The posterior standard deviation."""
        return self._map("sd")

    @property
    def lower(self) -> Array:
        """The lower end of the credible interval, whose level is `run["level"]`, or 95%."""
        return self._map("lower")

    @property
    def upper(self) -> Array:
        """The upper end of the credible interval."""
        return self._map("upper")

    @property
    def rhat(self) -> Array:
        """R-hat, which is near 1 where the chains agree."""
        return self._map("rhat")

    @property
    def ess_bulk(self) -> Array:
        """The effective sample size for the centre of each pixel's distribution."""
        return self._map("ess_bulk")

    @property
    def ess_tail(self) -> Array:
        """The effective sample size for its tails."""
        return self._map("ess_tail")

    @property
    def mcse(self) -> Array:
        """The Monte Carlo standard error of the mean."""
        return self._map("mcse")

    @property
    def converged(self) -> bool:
        """Whether the chains passed every test of convergence. If not, any of the maps may be wrong."""
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[Doubt]:
        """The reasons for doubt, each with a `code` and a `message`."""
        return list(self._read(lambda results: results.doubts))

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. Its "config" has every setting, with each "auto" resolved."""
        return self._read(lambda results: results.summary)

    @property
    def folder(self) -> Path:
        """The run folder. A temporary one is removed with this object."""
        return self._folder

    def draws(self) -> Array:
        """The stored draws, with axes (chain, draw, …). A streamed run keeps only a few, and warns of that."""
        return self._ask(lambda run, supervisor: run.draws(supervisor))["values"]

    def to_arviz(self) -> Any:
        """The stored draws for ArviZ: `["posterior"]["x"]` has the axes (chain, draw, …).

        It is an `InferenceData` under ArviZ 0.x, and an `xarray.DataTree` from ArviZ 1 on.
        """
        return _views.to_arviz(self._ask(lambda run, supervisor: run.draws(supervisor)), self.summary)

    def region(self, mask: ArrayLike, minus: ArrayLike | None = None, *, threshold: float | None = None) -> Region:
        """The posterior of the mean over `mask`, a boolean array of the maps' shape.

        With `minus`, the mean over that second mask is subtracted, and `threshold` is 0 unless it is given.
        Neighbours' errors are correlated, so this cannot be had from the maps.

        >>> import numpy as np, ipula
        >>> step = np.repeat([0.0, 1.0], 20) + np.random.default_rng(0).normal(0, 0.1, 40)
        >>> posterior = ipula.sample(step, noise={"sigma": 0.1}, progress=False)
        >>> right = np.arange(40) >= 20
        >>> posterior.region(right, minus=~right).probability
        1.0
        """

        def checked(value: ArrayLike, place: str) -> Any:
            return _arrays.mask(_axes.arranged_like(value, self._dims), place)

        inside, outside = checked(mask, "mask"), None if minus is None else checked(minus, "minus")
        mark = None if threshold is None else _number(threshold)
        answer = self._ask(lambda run, supervisor: run.region(inside, outside, mark, supervisor))
        return from_json(Region, json.loads(answer))

    def probability(self, threshold: float) -> Array:
        """For each pixel, the posterior probability that it lies above `threshold`."""
        return self._ask(lambda run, supervisor: run.probability(_number(threshold), supervisor))

    def resume(
        self,
        steps: int | None = None,
        *,
        run: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
    ) -> "Posterior":
        """Samples on from the checkpoints, as `ipula resume` does. It updates this object, and returns it.

        `steps` is each chain's new length in all, after warm-up. `run` and `report` take the keys that may change,
        such as `run={"chains": 8}` or `run={"level": 0.99}`.
        """
        settings = _config.dotted({"run": run, "report": report}) | _config.dotted({"run": {"steps": steps}})
        changes = _config.apply(_native.Config(None), settings)
        with self._supervisor() as supervisor:
            opened = self._run_with_code or _native.Run.open(self._folder, supervisor)
            opened.amend(changes, supervisor)
            self._sample(opened, supervisor)
        return self

    def audit(self) -> Audit:
        """Measures the sampler's bias, which R-hat cannot see. It can take several times as long as the run did."""
        with self._supervisor() as supervisor:
            opened = self._run_with_code or _native.Run.open(self._folder, supervisor)
            found = json.loads(opened.audit(supervisor))
            self._take_report(supervisor)
        return from_json(Audit, found | {"message": in_python(found["message"])})

    def plot(self, index: int | Sequence[int] | None = None) -> Any:
        """A matplotlib figure of the mean, the sd and the credible interval.

        Of maps with more than two axes, it shows the two longest. `index` chooses along the others, and is by
        default where the mean has most contrast.
        """
        return self._read(lambda results: _views.plot(results, index))

    def report(self) -> _views.Report:
        """The whole interactive report, which a notebook shows inline."""
        return _views.Report(self._read(lambda results: results.file("report.html")).decode())

    def __repr__(self) -> str:
        # A debugger asks for this, and should not set off a merge of the chains.
        results = self._results or self._finished_report(Supervisor())
        state = _views.verdict(results.summary) if results else "not merged yet"
        return f"<ipula.Posterior in {self._folder}; {state}>"

    def _repr_html_(self) -> str | None:
        try:
            return self._read(_views.as_html)
        except InputError:
            # No chain is past its warm-up.
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._scratch:
            remedy = "give `out`, so that its folder lasts; or keep only the arrays that you need"
            raise refusal("a run in a temporary folder cannot be pickled or copied", str(self._folder), remedy)
        return Posterior, (self._folder, self._threads, self._progress)

    def _supervisor(self) -> Supervisor:
        return Supervisor(self._threads, self._progress)

    def _sample(self, run: _native.Run, supervisor: Supervisor) -> None:
        self._results = None
        try:
            run.sample(supervisor)
            run.report(supervisor)
        except KeyboardInterrupt as interrupt:
            # Without `out`, this is the only way back to the run.
            vars(interrupt)["posterior"] = self
            note = "Every step is saved. This exception's `posterior` goes on with .resume(): see sys.last_value."
            vars(interrupt).setdefault("__notes__", []).append(note)
            raise
        self._take_report(supervisor)

    def _take_report(self, supervisor: Supervisor) -> None:
        """Reads the results that have just been written, and gives their warnings."""
        self._results = results = Results(self._folder / "results")
        self._read(Results.load)
        for doubt in results.doubts:
            supervisor.warn(str(doubt))

    def _finished_report(self, supervisor: Supervisor) -> Results | None:
        """The folder's own results, if no chain has saved a step since they were written."""
        try:
            results = Results(self._folder / "results")
            steps = _native.Run.open(self._folder, supervisor).saved_steps(supervisor)
            return results if results.summary["draws"]["steps"] == steps else None
        except (OSError, ValueError, KeyError):
            return None

    def _find_results(self) -> Results:
        with self._supervisor() as supervisor:
            results = self._finished_report(supervisor)
            if results is None:
                # Looking at a run changes nothing in its folder, which may be live or read-only.
                scratch = Scratch()
                _native.Run.open(self._folder, supervisor).report_to(scratch.path, supervisor)
                results = Results(scratch.path, scratch)
            for doubt in results.doubts:
                supervisor.warn(str(doubt))
        return results

    def _read(self, read: Callable[[Results], T]) -> T:
        while True:
            results = self._results = self._results or self._find_results()
            try:
                return read(results)
            except Superseded:
                self._results = None

    def _map(self, name: str) -> Array:
        return self._read(lambda results: results.map(name))

    def _ask(self, question: Callable[[_native.Run, Supervisor], T]) -> T:
        # No answer comes before the verdict has been heard.
        self._read(lambda _: None)
        with Supervisor(self._threads) as supervisor:
            return question(_native.Run.open(self._folder, supervisor), supervisor)


def _number(threshold: Any) -> float:
    if getattr(threshold, "ndim", None) == 0:
        threshold = threshold.item()
    if not isinstance(threshold, numbers.Real) or not math.isfinite(threshold):
        raise refusal(f"the threshold cannot be {threshold!r:.80}", "threshold", "give one finite number")
    return float(threshold)
