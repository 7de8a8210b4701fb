"""What the air does to a path: absorption, rain and multipath fading."""
