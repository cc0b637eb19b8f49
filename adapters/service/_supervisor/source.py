"""Picks one sensor's number out of the messages on its topic, and cleans it."""

from alspt_stream import DataError
from alspt_stream.adapters._config import SourceConfig
from alspt_stream.adapters._payloads import MAX_KEYS_LISTED, NoReading, Payload, Quantity


class Source:
    def __init__(self, config: SourceConfig) -> None:
        self.config = config
        self.problem: str | None = None
        """Why its last message gave no reading."""
        self._keys_seen: dict[str, None] | None = {}  # None once the path has matched
        self._unit: str | None = None  # empty for a bare number, and None before the first
        self._unproven = "", 0.0

    def read(self, payload: Payload) -> float | NoReading:
        """The number as the device sent it. Raises `DataError` for a message that is unreadable."""
        config = self.config
        if config.match and not payload.matches(config.match):
            if self._keys_seen == {}:
                wanted = ", ".join(f"{key} = {value!r}" for key, value in config.match.items())
                self.problem = self.problem or f"no message on its topic has {wanted}"
            return NoReading.ABSENT
        try:
            reading = self._find(payload)
        except DataError as error:
            self.problem = str(error)
            raise
        if reading is not NoReading.ABSENT:
            self.problem = reading.value if isinstance(reading, NoReading) else None
        return reading

    def clean(self, number: float) -> float | None:
        """In the loop's units, or None if it is no valid reading."""
        config = self.config
        value = float(f"{number * config.scale + config.offset:.15g}")  # 57 * 0.01 is 0.57
        low, high = config.valid or (-1e308, 1e308)
        if low <= value <= high:
            return value
        self.problem = f"{value:g} is outside valid, {low:g} to {high:g}"
        return None

    def _find(self, payload: Payload) -> float | NoReading:
        config = self.config
        reading = payload.read(
            config.path,
            decimal_comma=config.decimal_comma,
            states=config.states,
            split=config.split,
        )
        if reading is NoReading.ABSENT and self._keys_seen is not None:
            if len(self._keys_seen) < MAX_KEYS_LISTED:
                self._keys_seen.update(dict.fromkeys(payload.keys()))
            keys = ", ".join(self._keys_seen) or "none"
            raise DataError(f"the path {config.path!r} has never matched; keys seen: {keys}")
        if isinstance(reading, NoReading):
            return reading
        self._keys_seen = None
        if isinstance(reading, Quantity):
            self._check_unit(reading)
        elif self._unit is None:
            self._unit = ""
        return float(reading)

    def _check_unit(self, reading: Quantity) -> None:
        unit, declared = reading.unit, self.config.unit
        if self._unit is None or (not self._unit and unit == declared):
            # A fault word comes with one number, and a unit with many.
            word, number = self._unproven
            has_varied = word == unit and number != reading
            if not (unit == declared or reading.has_known_unit() or has_varied):
                self._unproven = unit, reading
                raise DataError(f'{unit!r} is no known unit; if it is one, set unit = "{unit}"')
            self._unit = unit
        if unit != self._unit:
            change = f"the unit changed from {self._unit or 'none'} to {unit}"
            raise DataError(f"{change}; have the device keep to one, as none is converted")
