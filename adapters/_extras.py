"""Optional dependencies, imported so that a missing one names its install line."""

from collections.abc import Iterator
from contextlib import contextmanager

from alspt_stream import AlsptError


class MissingExtraError(AlsptError, ImportError):
    """A feature needs an extra that is not installed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that `extra` provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs the {extra!r} extra ({error.name} is missing). "
            f'In a clone of alspt-stream, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
