"""Running a controller against the plant, or solving one plan."""
