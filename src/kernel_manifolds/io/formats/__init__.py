"""One module for each format, to read it and to write it."""

# netCDF4 and h5py each bring a build of HDF5. In some versions, netCDF4's fails if h5py's was loaded first.
import netCDF4  # noqa: F401
