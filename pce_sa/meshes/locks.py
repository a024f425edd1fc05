"""netCDF's C library is not safe in threads, and both meshes and tables are read with it."""

import threading

NETCDF_LOCK = threading.RLock()
