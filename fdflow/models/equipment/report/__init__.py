"""The tables, colours and sections that only a plan from a catalogue has."""
