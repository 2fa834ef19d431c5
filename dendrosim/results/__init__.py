"""Engine output as xarray, and the files that hold it."""
