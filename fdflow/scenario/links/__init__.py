"""Tables of links and of paths."""
