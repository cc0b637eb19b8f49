"""Reads tables of time, setpoints and readings, in the forms that people save them in."""

from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._ledger import Skipped

__all__ = ["Skipped", "TableFormat"]
