"""Picks one signal's number out of the messages on its topic."""

from alspt_stream import DataError
from alspt_stream.adapters._config import UNLISTED, ParamConfig, SourceConfig
from alspt_stream.adapters._payloads import MAX_KEYS_LISTED, NoReading, Payload, Quantity
from alspt_stream.adapters.service._supervisor import Quality, Sample


class Source:
    def __init__(self, signal: str, config: SourceConfig) -> None:
        self._signal, self.config = signal, config
        self._keys_seen: dict[str, None] | None = {}  # None once the path has matched
        self._unit: str | None = None  # empty for a bare number, and None before the first
        self._unproven = "", 0.0

    def read(self, payload: Payload, time: float | None) -> Sample | None:
        """The number as the device sent it. None for a message that says nothing of it."""
        config, signal = self.config, self._signal
        if config.match and not payload.matches(config.match):
            if self._keys_seen != {}:
                return None
            wanted = ", ".join(f"{key} = {value!r}" for key, value in config.match.items())
            return Sample(
                signal, None, Quality.OTHER, time, f"no message on its topic has {wanted}"
            )
        try:
            reading = self._find(payload)
        except DataError as error:
            return Sample(signal, None, Quality.BAD, time, str(error))
        if isinstance(reading, float):
            return Sample(signal, reading, Quality.GOOD, time)
        is_absent = reading is NoReading.ABSENT
        return None if is_absent else Sample(signal, None, Quality.MISSING, time, reading.value)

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


class LateSource(Source):
    """Its messages say when their sample was taken."""

    def __init__(self, signal: str, config: SourceConfig, time_path: str) -> None:
        super().__init__(signal, config)
        self._time_path = time_path

    def read(self, payload: Payload, time: float | None) -> Sample | None:
        sample = super().read(payload, time)
        if sample is None or sample.value is None:
            return sample
        try:
            return sample._replace(taken=payload.read_time(self._time_path))
        except DataError as error:
            return Sample(self._signal, None, Quality.BAD, time, str(error))


class ChoiceSource(Source):
    """The read-back of a choice. Its number is the index of what the device shows."""

    def __init__(self, signal: str, param: ParamConfig) -> None:
        assert param.source
        assert param.choices
        super().__init__(signal, param.source)
        self._param, self._choices, self._shown = param, param.choices, ""

    def read(self, payload: Payload, time: float | None) -> Sample | None:
        sample = super().read(payload, time)
        if sample and sample.value == UNLISTED:
            return sample._replace(cause=f"{self._shown!r:.60} is none of its choices")
        return sample

    def _find(self, payload: Payload) -> float | NoReading:
        config = self.config
        bare = payload.raw.decode(errors="replace")  # a name may look like broken JSON
        is_name = not (config.path or config.split) and bare in self._choices.spellings
        found = bare if is_name else payload.find(config.path, config.split)
        self._shown = word = str(found).lower() if isinstance(found, bool) else str(found).strip()
        is_word = isinstance(found, str | bool) and word.casefold() not in config.states
        if (
            is_word
            and (index := self._choices.index_of_word(bare if is_name else word)) is not None
        ):
            self._keys_seen = None
            return float(index)
        try:
            number = float(found) if is_word and isinstance(found, bool) else super()._find(payload)
        except DataError:
            if not is_word:
                raise
            return float(UNLISTED)
        return number if isinstance(number, NoReading) else float(self._param.index_shown(number))
