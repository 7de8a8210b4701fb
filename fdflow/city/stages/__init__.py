"""The stages of a run, in order: channels, clusters (with spectrum), start, coordination, bound and publish."""
