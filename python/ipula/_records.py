"""The answers that are a few named figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ._arrays import Array

R = TypeVar("R", bound="Record")


@dataclass(frozen=True, eq=False)
class Record(Mapping[str, Any]):
    """Its fields can be read as attributes, or as the entries of a dictionary."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def from_json(record: type[R], entries: Mapping[str, Any]) -> R:
    """JSON has null for a figure that is undefined."""
    given = {field.name: entries[field.name] for field in fields(record)}
    undefined = {field.name: float("nan") for field in fields(record) if field.type is float}
    return record(**{name: undefined.get(name) if value is None else value for name, value in given.items()})


@dataclass(frozen=True, eq=False)
class Doubt(Record):
    """A reason to doubt a result: a stable `code`, such as "not_converged", and the cause and remedy in words."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


@dataclass(frozen=True, eq=False)
class Region(Record):
    """The posterior of a region's mean, or of the difference of two regions' means.

    `lower` and `upper` are the ends of the credible interval at `level`. `probability` is that of lying above
    `threshold`. All but `mean` come from so many `draws`, whose own diagnostics are the last four fields.
    """

    mean: float
    sd: float
    lower: float
    upper: float
    level: float
    threshold: float | None
    probability: float | None
    pixels: int
    draws: int
    rhat: float
    ess_bulk: float
    ess_tail: float
    mcse_mean: float


@dataclass(frozen=True, eq=False)
class Audit(Record):
    """The sampler's bias, as measured against chains with a shorter step.

    At an `sd_bias` of 0.05 the intervals are 5% too wide. `mean_bias` is in posterior sds. For a biased run, `cure`
    has the keys and values for a new one.
    """

    biased: bool
    conclusive: bool
    sd_bias: float
    sd_bias_error: float
    mean_bias: float
    cure: list[list[str]]
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False)
class Diagnostics(Record):
    """R-hat, the bulk and tail ESS, and the Monte Carlo error of the mean. NaN marks what is undefined."""

    rhat: Array
    ess_bulk: Array
    ess_tail: Array
    mcse_mean: Array

    @property
    def mcse(self) -> Array:
        """`mcse_mean`, by the name that a `Posterior` has for it."""
        return self.mcse_mean
