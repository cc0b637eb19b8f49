"""The strategies by name. A new one is a `Strategy` and a line here."""

from collections.abc import Mapping
from typing import Any

from alspt_stream._errors import UsageError, suggest
from alspt_stream._strategies.base import Settings, Strategy
from alspt_stream._strategies.live import Live
from alspt_stream._strategies.paper import Paper
from alspt_stream._strategies.search import Search

STRATEGIES: dict[str, type[Strategy]] = {
    "live": Live,
    "paper": Paper,
    "search": Search,
}


def settings_for(strategy: str | Settings | Mapping[str, Any]) -> Settings:
    if isinstance(strategy, Settings):
        strategy = strategy.model_dump()
    given = dict(strategy) if isinstance(strategy, Mapping) else {"name": strategy}
    name = given.get("name")
    if not isinstance(name, str) or name not in STRATEGIES:
        raise UsageError(f"strategy: unknown name {name!r}; {suggest(name, STRATEGIES)}")
    return STRATEGIES[name].settings_type(**{str(key): value for key, value in given.items()})
