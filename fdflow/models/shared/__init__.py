"""Tools that both models use on a city."""
