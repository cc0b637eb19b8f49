"""The exceptions, and the wording that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class AlsptError(Exception):
    """The base of every error that this package raises on purpose."""


class UsageError(AlsptError, ValueError):
    """The calling program made a mistake: an argument, a name or a setting is wrong."""


class DataError(AlsptError, ValueError):
    """Data from outside is bad: a reading, a snapshot, a file or a message."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(map(repr, choices))


def describe(error: ValidationError) -> str:
    """The first of pydantic's complaints, as 'field: cause'."""
    first = error.errors(include_url=False)[0]
    field = ".".join(map(str, first["loc"]))
    cause = first["msg"].removeprefix("Value error, ")
    return f"{field}: {cause}" if field else cause
