"""Ready-made loops that drive a plain or an async function, with or without a journal."""

from alspt_stream.adapters.loops._drivers import run, run_async
from alspt_stream.adapters.loops._progress import LateResult, ObjectiveError, Outcome, Reading

__all__ = ["LateResult", "ObjectiveError", "Outcome", "Reading", "run", "run_async"]
