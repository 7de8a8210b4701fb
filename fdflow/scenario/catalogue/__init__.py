"""Bands, radios, antenna patterns and MCS tables."""
