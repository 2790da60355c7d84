"""A user's own operator and priors, fitted to the flat arrays of float64 that the sampler passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from . import _native
from ._arrays import Array, is_sparse, real
from ._errors import refusal
from ._progress import Supervisor


class Function(Protocol):
    """A convex function g that is finite everywhere and bounded below."""

    def value(self, x: Array, /) -> Any:
        """g(x)."""

    def prox(self, x: Array, step: float, /) -> Any:
        """The v that minimises step·g(v) + ‖v − x‖²/2."""


@dataclass(frozen=True)
class Term:
    """The prior's term g(Kx). Only the prox of g is needed, never that of g(Kx).

    `function` has `value` and `prox`, which get the flat array Kx. `operator` is K: a matrix, a sparse matrix, or
    anything with `shape`, `matvec` and `rmatvec`.
    """

    function: Function
    operator: Any


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec")


def _name(part: object) -> str:
    """What the results call it. It must be the same when the run is continued."""
    return type(part).__name__.lstrip("_")


def _flat(result: Any, size: int, method: str, name: str) -> Array:
    values = np.asarray(result)
    if values.dtype.kind == "c":
        remedy = 'give the real and imaginary parts as separate real values; for MRI, use operator={"kind": "fourier"}'
        raise refusal(f"`{method}` returned complex values", name, remedy)
    if values.dtype.kind not in "biuf" or values.size != size:
        found = "None" if result is None else f"{values.size} values of dtype {values.dtype}"
        raise refusal(f"`{method}` returned {found}", name, f"return an array of {size} real numbers")
    return np.require(values, np.float64, ["C", "A"]).reshape(-1)


def _lengths(value: Any, place: str) -> list[int]:
    lengths = np.atleast_1d(real(value, place))
    if lengths.ndim != 1 or not all(1 <= length < 2**53 and length == int(length) for length in lengths):
        raise refusal(f"{value!r} is no shape", place, "give whole numbers from 1, as in (64, 64)")
    return [int(length) for length in lengths]


def _wrap_operator(operator: Any, place: str) -> _native.Operator:
    forward: Callable[[Array], Any]
    adjoint: Callable[[Array], Any]
    if not is_operator(operator):
        operator = operator.tocsr() if is_sparse(operator) else real(operator, place)
        forward, adjoint = operator.dot, operator.T.dot
    elif hasattr(operator, "rmatvec"):
        forward, adjoint = operator.matvec, operator.rmatvec
    else:
        raise refusal("the operator has no `rmatvec`", place, "add `rmatvec`, the exact transpose of `matvec`")
    if len(getattr(operator, "shape", ())) != 2:
        raise refusal("the operator has no `shape` of two lengths", place, "give it the shape of its matrix")
    (rows, columns), name = _lengths(operator.shape, place), _name(operator)
    return _native.Operator(
        rows,
        columns,
        lambda x: _flat(forward(x), rows, "matvec", name),
        lambda v: _flat(adjoint(v), columns, "rmatvec", name),
    )


def set_operator(config: _native.Config, settings: dict[str, Any]) -> None:
    """Moves the operator from the settings into the configuration."""
    operator = settings.pop("operator.matrix")
    wrapped = _wrap_operator(operator, "operator.matrix")
    shape = settings.pop("operator.shape", None)
    if shape is None:
        # PyLops operators know the shape that they act on, and a square operator keeps the measurement's.
        measured = getattr(settings.get("data.observed"), "shape", ())
        shapes = [getattr(operator, "dims", ()), measured]
        fitting = (each for each in shapes if len(each) > 1 and math.prod(each) == operator.shape[1])
        shape = next(fitting, operator.shape[1])
    if settings.get("operator.kind", "matrix") == "matrix":
        settings["operator.kind"] = "custom"
    config.set_operator(_name(operator), _lengths(shape, "operator.shape"), wrapped)


def add_terms(config: _native.Config, terms: Any, supervisor: Supervisor) -> None:
    shape: list[int] = []
    for term in terms if isinstance(terms, list | tuple) else [terms]:
        if isinstance(term, Term):
            _add_term(config, term.function, [-1], _wrap_operator(term.operator, "prior.custom"))
        else:
            shape = shape or config.term_shape(supervisor)
            _add_term(config, term, shape, None)


def _add_term(config: _native.Config, function: Function, shape: list[int], through: _native.Operator | None) -> None:
    name = _name(function)
    if not all(callable(getattr(function, method, None)) for method in ("value", "prox")):
        remedy = "give a dictionary of keys, or an object with the methods value(x) and prox(x, step)"
        raise refusal(f"a {name} is no prior", "prior", remedy)
    config.add_term(
        name,
        lambda x: float(_flat(function.value(x.reshape(shape)), 1, "value", name)[0]),
        lambda x, step: _flat(function.prox(x.reshape(shape), step), x.size, "prox", name),
        through,
    )
