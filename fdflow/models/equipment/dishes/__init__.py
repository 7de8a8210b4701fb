"""Planning one part of a city with dishes alone."""
