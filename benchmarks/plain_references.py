"""A day's reference vectors at 1 Hz from skyfield and ppigrf, called plainly: the yardstick of speed.py.

Prints the seconds that they take, imports left out. Run: python benchmarks/plain_references.py PASS.TLE
"""

import sys
import time
from datetime import datetime
from importlib.resources import files
from pathlib import Path

import numpy as np
import ppigrf
from skyfield.api import EarthSatellite, load, load_file
from skyfield.framelib import itrs

_, first, second = Path(sys.argv[1]).read_text().splitlines()
started = time.perf_counter()
times = load.timescale().utc(2017, 8, 19, 11, 0, np.arange(86_400))
satellite = EarthSatellite(first, second).at(times)
planets = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
sun_km, sunlit = (planets["sun"] - planets["earth"]).at(times).position.km, satellite.is_sunlit(planets)
x, y, z = satellite.frame_xyz(itrs).km
angles_deg = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
field_nt = ppigrf.igrf_gc(np.sqrt(x**2 + y**2 + z**2), *angles_deg, datetime(2017, 8, 19))
print(time.perf_counter() - started)
