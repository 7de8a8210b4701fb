"""Problems, plans and iterations with a catalogue as files."""
