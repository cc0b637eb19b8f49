"""Strategy `search`: the least offline error, where readings are exact and probes are free."""

from alspt_stream._strategies.search.strategy import Search, SearchSettings

__all__ = ["Search", "SearchSettings"]
