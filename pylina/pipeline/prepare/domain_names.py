"""Where the group column has value labels, messages call each domain by its label. Tables keep the codes as keys."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pylina.base.errors import PylinaError


def named(text: str, names: Mapping[str, str]) -> str:
    """The text with each `domain 'code'` given its label. An `Alert` stays an `Alert`."""
    return type(text)(re.sub(r"(?<=omain ')[^']*(?=')", lambda code: names.get(code[0], code[0]), text))


@contextmanager
def naming_domains(names: Mapping[str, str]) -> Iterator[None]:
    """Apply `named` to the message of a `PylinaError` that is raised inside."""
    try:
        yield
    except PylinaError as error:
        if not names:
            raise
        raise PylinaError(named(str(error), names)) from None
