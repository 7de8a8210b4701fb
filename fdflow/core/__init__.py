"""What every layer builds on. It knows nothing of radios, scenarios or runs."""
