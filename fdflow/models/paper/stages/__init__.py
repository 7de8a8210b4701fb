"""What the engine runs for the paper's model: clusters, waves of windows and merges."""
