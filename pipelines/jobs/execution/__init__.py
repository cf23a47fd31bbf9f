"""Running a job's Beam graph over files, on any runner, and collecting its results."""
