"""The error and warning that users see, and helpers that word them."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import SupportsInt, cast


class PylinaError(ValueError):
    """A problem with the model, the data or the options. The message names the cause and the cure."""


class PylinaWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


class Alert(str):
    """A note that is serious enough to be raised as a warning too."""


def warn(messages: Iterable[str]) -> None:
    """Warn on behalf of the public function that calls this."""
    for message in messages:
        warnings.warn(str(message), PylinaWarning, stacklevel=3)


def warn_of_alerts(notes: Sequence[str]) -> list[str]:
    """The notes as plain text, after warning of the alerts on behalf of the public function that calls this."""
    for note in notes:
        if isinstance(note, Alert):
            warnings.warn(str(note), PylinaWarning, stacklevel=3)
    return [str(note) for note in notes]


def listed(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message: 'a, b and c', cut short when there are many."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def counted(count: int, noun: str) -> str:
    """Such as '1 row' or '3 rows'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or nothing when none is near."""
    by_folded = {str(candidate).casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[near[0]]}'?" if near else ""


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """The value of the option `name`, after checking that it is among the choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise PylinaError(f"{name}={value!r} is not one of {', '.join(choices)}.{suggestion(value, choices)}")
    return value


def whole_number(name: str, value: object, least: int) -> int:
    """Accept 200.0 for 200, which is what R sends."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or (number := int(cast(SupportsInt, value))) < least:
        raise PylinaError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return number


def non_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < float("inf"):
        raise PylinaError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)
