"""Judging the built links as they are set. Nothing is bought, and nothing is changed."""
