"""How the optimizer that a program or a config now describes differs from the one in a journal."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from alspt_stream import Choice, DataError, Optimizer, Rule
from alspt_stream.adapters.journal._errors import START_AFRESH

Editable = dict[str, Any]


def chosen_settings(optimizer: Optimizer) -> list[str]:
    return list(optimizer.settings.model_dump(exclude_defaults=True))


def check_fit(path: Path, stored: Optimizer, chosen: list[str], wanted: Optimizer) -> None:
    """Refuse the differences that would make nonsense of what was learnt."""
    if differences := _phrases(_fixed_aspects(stored, chosen, wanted)):
        raise DataError(
            f"the journal {path} was written with other settings: {'; '.join(differences)}. "
            f"Put them back to resume, or {START_AFRESH}. Nothing in it has been changed"
        )


def editable(optimizer: Optimizer) -> Editable:
    """The settings that can change during a run, as JSON-ready arguments of `Optimizer.update`."""
    definition = optimizer.definition()
    keys = ("params", "context", "limits", "rules", "baseline", "response_time")
    return {key: definition[key] for key in keys} | {"start": optimizer.start}


def requested(optimizer: Optimizer) -> Editable:
    """The same, of a definition. Without a baseline, its `start` only matters to a new journal."""
    return editable(optimizer) | ({} if optimizer.baseline else {"start": None})


def merge(current: Editable, *, before: Editable, now: Editable) -> Editable:
    """`current`, with whatever was edited in the definition since the journal was last opened.

    A program that restarts with the same definition as before has edited nothing, and so keeps
    what it has set with `update` meanwhile.
    """
    merged = _three_way(current, before, now)
    merged["params"] = {
        name: _three_way(param, before["params"][name], now["params"][name])
        for name, param in current["params"].items()
    }
    merged["limits"] = _three_way(current["limits"], before["limits"], now["limits"])
    for key in ("start", "response_time"):  # `Optimizer.update` cannot take these away
        merged[key] = current[key] if merged[key] is None else merged[key]
    return merged


def _three_way(
    current: Mapping[str, Any], before: Mapping[str, Any], now: Mapping[str, Any]
) -> dict[str, Any]:
    kept = {key: value for key, value in current.items() if key in now or key not in before}
    return kept | {key: value for key, value in now.items() if (key, value) not in before.items()}


def describe(old: Editable, new: Editable) -> tuple[str, ...]:
    """Each difference in words. The order of context names, limits and rules is no difference."""
    return _phrases(_editable_aspects(old, new))


def _phrases(aspects: Iterator[tuple[str, object, object]]) -> tuple[str, ...]:
    return tuple(f"{what} is {now}, and was {then}" for what, now, then in aspects if now != then)


def _fixed_aspects(
    stored: Optimizer, chosen: list[str], wanted: Optimizer
) -> Iterator[tuple[str, object, object]]:
    yield "the list of parameters", list(wanted.params), list(stored.params)
    for name in (name for name in wanted.params if name in stored.params):
        yield f"the list of choices of {name}", _choices(wanted, name), _choices(stored, name)
    yield "direction", repr(wanted.direction), repr(stored.direction)
    yield "strategy", repr(wanted.settings.name), repr(stored.settings.name)
    if wanted.settings.name == stored.settings.name:
        # A default that nobody chose may differ between releases, and must not strand a journal.
        now, then = wanted.settings.model_dump(), stored.settings.model_dump()
        for key in sorted({*chosen, *chosen_settings(wanted)}):
            if now.get(key) != then.get(key):
                yield f"the setting {key}", repr(now.get(key)), repr(then.get(key))


def _choices(optimizer: Optimizer, name: str) -> object:
    param = optimizer.params[name]
    return list(param.values) if isinstance(param, Choice) else "not set"


def _editable_aspects(old: Editable, new: Editable) -> Iterator[tuple[str, object, object]]:
    for name, param in new["params"].items():
        for key, now in param.items():
            yield f"{name}.{key}", _shown(now), _shown(old["params"][name][key])
    yield "the context", _listed(new["context"]), _listed(old["context"])
    for name in old["limits"] | new["limits"]:
        yield (
            f"the limit on {name}",
            _limit(new["limits"].get(name)),
            _limit(old["limits"].get(name)),
        )
    now, then = ([str(Rule(**rule)) for rule in each["rules"]] for each in (new, old))
    yield "the list of rules", _listed(now), _listed(then)
    yield "the baseline", _shown(new["baseline"]), _shown(old["baseline"])
    yield "the response time", _shown(new["response_time"]), _shown(old["response_time"])
    for name, value in (new["start"] or {}).items():
        yield f"the start of {name}", _shown(value), _shown((old["start"] or {}).get(name))


def _shown(value: object) -> str:
    if isinstance(value, str):
        return repr(value)
    return "not set" if value is None else str(value).removesuffix(".0")


def _listed(items: list[str]) -> str:
    return ", ".join(sorted(items)) or "empty"


def _limit(ends: list[float | None] | None) -> str:
    sides = zip(("at least", "at most"), ends or (None, None), strict=True)
    words = [f"{side} {_shown(end)}" for side, end in sides if end is not None]
    return " and ".join(words) or "not set"
