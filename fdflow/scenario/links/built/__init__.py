"""What is built already, with a catalogue: from a table or an earlier plan to units with their settings."""
