"""The immutable data that every other layer shares."""
