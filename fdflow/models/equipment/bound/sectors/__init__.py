"""The relaxations for a catalogue that has sectors. docs/bounds.md says why they hold."""
