"""pvlib: five days of a roof's AC power, by date. It is zero at night and clipped at noon."""

from pathlib import Path

import chaospy as cp
import numpy as np
import pvlib

weather, site = pvlib.iotools.read_tmy3(
    Path(pvlib.__path__[0], "data", "723170TYA.CSV"), coerce_year=1990
)
weather = weather.loc["1990-06-10":"1990-06-14"]
sun = pvlib.solarposition.get_solarposition(
    weather.index - np.timedelta64(30, "m"), site["latitude"], site["longitude"]
).set_index(weather.index)
inputs = {
    "tilt": cp.Uniform(15, 35),
    "azimuth": cp.Uniform(160, 200),
    "albedo": cp.Uniform(0.1, 0.3),
    "pdc0": cp.Normal(5000, 150),
    "gamma": cp.Uniform(-0.005, -0.003),
    "soiling": cp.Uniform(0, 0.08),
    "u0": cp.Uniform(20, 30),
}
time = weather.index


def model(tilt, azimuth, albedo, pdc0, gamma, soiling, u0):
    light = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun["apparent_zenith"],
        sun["azimuth"],
        weather["dni"],
        weather["ghi"],
        weather["dhi"],
        albedo=albedo,
    )["poa_global"]
    cell = pvlib.temperature.faiman(light, weather["temp_air"], weather["wind_speed"], u0=u0)
    return pvlib.inverter.pvwatts(
        pvlib.pvsystem.pvwatts_dc(light * (1 - soiling), cell, pdc0, gamma), 3900
    )
