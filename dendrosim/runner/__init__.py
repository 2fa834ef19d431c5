"""Running a protocol: jobs, workers and the run's folder."""
