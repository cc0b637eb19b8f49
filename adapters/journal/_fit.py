"""Whether an optimizer, as a program or a config now describes it, is the one in a journal."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from alspt_stream import DataError, Optimizer
from alspt_stream.adapters.journal._errors import START_AFRESH
from alspt_stream.adapters.journal._state import State


def chosen_settings(optimizer: Optimizer) -> list[str]:
    return list(optimizer.settings.model_dump(exclude_defaults=True))


def check_fit(path: Path, state: State, wanted: Optimizer) -> None:
    """`seed` and `start` are not compared: they only matter to a run's beginning."""
    differences = [
        f"{what} is {now!r}, and was {then!r}"
        for what, now, then in _aspects(state, wanted)
        if now != then
    ]
    if differences:
        raise DataError(
            f"the journal {path} was written with other settings: {'; '.join(differences)}. "
            f"Put them back to resume, or {START_AFRESH}. Nothing in it has been changed"
        )


def _aspects(state: State, wanted: Optimizer) -> Iterator[tuple[str, object, object]]:
    stored = state.optimizer
    yield "the list of parameters", list(wanted.params), list(stored.params)
    for name, param in wanted.params.items():
        if name in stored.params:
            for key, then in asdict(stored.params[name]).items():
                yield f"{name}.{key}", getattr(param, key), then
    yield "direction", wanted.direction, stored.direction
    yield "strategy", wanted.settings.name, stored.settings.name
    if wanted.settings.name == stored.settings.name:
        # A default that nobody chose may differ between releases, and must not strand a journal.
        now, then = wanted.settings.model_dump(), stored.settings.model_dump()
        for key in sorted({*state.chosen, *chosen_settings(wanted)}):
            yield f"the setting {key}", now.get(key), then.get(key)
