"""The exceptions and warnings. Their words come from the Rust side, with remedies put as Python calls."""

import os
import re
import sys
import warnings


class Error(Exception):
    """The base of every exception that ipula raises."""


class InputError(Error, ValueError):
    """The request was refused, and nothing was changed."""


class StorageError(Error, OSError):
    """Reading or writing failed, or stored data are damaged."""


class UnreadableInputError(InputError, StorageError):
    """A file that the request names cannot be read."""


class DivergenceError(Error, RuntimeError):
    """A chain ran away, or its state is no longer finite."""


class InternalError(Error, RuntimeError):
    """A bug in ipula."""


class RunWarning(UserWarning):
    """A reason to doubt a result. Its text starts with its code, where it has one."""


class ConvergenceWarning(RunWarning):
    """The chains have not converged, so any of the maps may be wrong."""


def of_kind(kind: str, message: str) -> Error:
    """The exception for a Rust `ErrorKind`."""
    is_unreadable = "(os error " in message or message.startswith("this is not a run folder")
    refusal = UnreadableInputError if is_unreadable else InputError
    classes: dict[str, type[Error]] = {"BadInput": refusal, "Io": StorageError, "Diverged": DivergenceError}
    return classes.get(kind, InternalError)(in_python(message))


def refusal(cause: str, place: str, remedy: str) -> InputError:
    return InputError(f"{cause}\n  --> {place}\n  help: {remedy}")


def _as_arguments(flags: str) -> str:
    """`--set run.chains=4` is `run={"chains": 4}`."""
    tables: dict[str, list[str]] = {}
    for table, key, value in re.findall(r"--set (\w+)\.([\w.]+)=(\S+)", flags):
        is_word = re.fullmatch(r"[a-z][\w-]*", value)
        spelt = {"true": "True", "false": "False"}.get(value, f'"{value}"' if is_word else value)
        tables.setdefault(table, []).append(f'"{key}": {spelt}')
    return ", ".join(f"{table}={{{', '.join(entries)}}}" for table, entries in tables.items())


_SETTINGS = r"--set \w+\.[\w.]+=[^\s`,;]+(?: --set \w+\.[\w.]+=[^\s`,;]+)*"
_REWORDINGS = {
    r"--> (?:--set|in memory)(?:, |: )": "--> ",
    r"\n  --> --set(?=\n|$)": "",
    r"`ipula resume DIR --set run\.steps=(\d+)`": r"`posterior.resume(steps=\1)`",
    r"`ipula resume(?: DIR)? ?([^`]*)`": r"`posterior.resume(\1)`",
    r"`ipula audit(?: DIR)?`": "`posterior.audit()`",
    r"add it to the configuration, or give --set": "give --set",
    r"--(out|observed|psf|threads)\b(?: FILE)?": r"`\1`",
    r"give the same command again": "make the same call again",
}


def in_python(message: str) -> str:
    """A message whose remedy is a call, where the command's would be a flag."""
    for pattern, replacement in _REWORDINGS.items():
        message = re.sub(pattern, replacement, message)
    return re.sub(_SETTINGS, lambda flags: _as_arguments(flags[0]), message)


def warn(text: str) -> None:
    """Warns at the caller's line, every time. `warnings.warn` would hide all but the first of a loop's runs."""
    frame = sys._getframe()
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
    category = ConvergenceWarning if text.startswith("not_converged") else RunWarning
    module = frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(text, category, frame.f_code.co_filename, frame.f_lineno, module)
