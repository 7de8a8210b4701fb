"""The stages of a run with a catalogue, from its traced channels to its plan."""
