"""Settings, and the readers of planners' files."""
