"""The keys of a scenario file: their limits, defaults and presets."""
