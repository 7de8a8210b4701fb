"""Planning with a catalogue: links of real radios, fibre, relays, and survival of any one failure."""
