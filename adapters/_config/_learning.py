"""The tables that tell the optimizer more about the plant: its limits and its history."""

from typing import Self

from pydantic import Field, model_validator

from alspt_stream.adapters._config._table import KeyMistakeError, RelativePath, Table, Unit


class LimitConfig(Table):
    low: float | None = None
    high: float | None = None
    unit: Unit | None = None

    def is_passed_by(self, value: float) -> bool:
        is_under = self.low is not None and value < self.low
        return is_under or (self.high is not None and value > self.high)

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.low is None and self.high is None:
            raise KeyMistakeError("", "give low, high or both, as in { low = 20 }")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise KeyMistakeError("low", f"{self.low:g} is not below high, {self.high:g}")
        return self


class HistoryConfig(Table):
    """A table or a journal to learn from, and how to read it."""

    path: RelativePath
    columns: dict[str, str] = Field(default_factory=dict)
    time: str | None = None
    dates: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    hold: bool | None = None
    sheet: str | int | None = None
    where: dict[str, str | float] | None = None
