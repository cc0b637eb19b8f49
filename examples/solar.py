"""Record a solar string through a day of real weather, then ask what a tracker would have made.

    pip install ".[replay]" pvlib
    python examples/solar.py

The string is three modules in series, each with a bypass diode, and a chimney shades one of them
in the afternoon. The power then has two peaks, and the higher one moves to a lower voltage. A
curve tracer sweeps the string every two minutes, and its log is all that the what-if is given.

The modules are pvlib's single-diode model with parameters from its copy of the California Energy
Commission's module list (from NREL's System Advisor Model). The weather is pvlib's copy of NREL's
TMY3 file for Greensboro, North Carolina, whose hourly values are interpolated. The shade and the
tracer's noise are made up. pvlib: https://github.com/pvlib/pvlib-python (BSD 3-clause).
"""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from alspt_stream.adapters.replay import read_history, what_if

WEATHER = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
MODULE = "Canadian_Solar_Inc__CS6K_275M"
MODULES = 3
DAY = "1990-06-14"
TILT, SOUTH = 30, 180
BYPASS_VOLTS = 0.5
SWEEP = np.linspace(35, 110, 16)  # volts
NOISE_WATTS = 1.5


def sunshine() -> pd.DataFrame:
    """The light on the roof, its diffuse part, and the cells' temperature, every two minutes."""
    hourly, site = pvlib.iotools.read_tmy3(WEATHER, coerce_year=1990, map_variables=True)
    hourly = hourly.loc[DAY, ["ghi", "dni", "dhi", "temp_air", "wind_speed"]]
    hourly.index -= pd.Timedelta("30min")  # each row is the mean of the hour before it
    weather = hourly.resample("2min").interpolate().between_time("09:00", "16:00")
    sun = pvlib.solarposition.get_solarposition(weather.index, site["latitude"], site["longitude"])
    light = pvlib.irradiance.get_total_irradiance(
        TILT, SOUTH, sun.apparent_zenith, sun.azimuth, weather.dni, weather.ghi, weather.dhi
    )
    cells = pvlib.temperature.faiman(light.poa_global, weather.temp_air, weather.wind_speed)
    return light.assign(cell_temperature=cells, azimuth=sun.azimuth)


def curve(module: pd.Series, light: np.ndarray, temperature: float) -> tuple[np.ndarray, ...]:
    """The string's voltages, rising, and its current at each, given the light on each module."""
    keys = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    diode = pvlib.pvsystem.calcparams_cec(light, temperature, *module[keys].astype(float))
    # One current flows through all modules. One that cannot carry it is bypassed.
    current = np.linspace(diode[0].max(), 0, 400)
    volts = np.maximum(pvlib.pvsystem.v_from_i(current[:, None], *diode), -BYPASS_VOLTS).sum(axis=1)
    return volts, current


def record(path: Path) -> float:
    """Write the tracer's log, and return the mean of the true maximum power."""
    module, rng, peaks = pvlib.pvsystem.retrieve_sam("CECMod")[MODULE], np.random.default_rng(1), []
    with path.open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["Time", "Voltage (V)", "Power (W)"])
        for now in sunshine().itertuples():
            light = np.full(MODULES, now.poa_global)
            light[0] -= now.poa_direct * np.clip((now.azimuth - 225) / 15, 0, 1)  # the chimney
            volts, current = curve(module, light, now.cell_temperature)
            peaks.append((volts * current).max())
            watts = rng.normal(SWEEP * np.interp(SWEEP, volts, current), NOISE_WATTS).round(1)
            log.writerows([now.Index.isoformat(), *row] for row in zip(SWEEP, watts, strict=True))
    return float(np.mean(peaks))


if __name__ == "__main__":
    ceiling = record(Path("solar.csv"))
    history = read_history("solar.csv", ["voltage"], "power")
    result = what_if(history, ["live", "paper"])
    print(result)
    print(f"\nA perfect tracker on the string itself would average {ceiling:.1f} W.")
