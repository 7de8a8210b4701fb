"""Specular reflections off walls, roofs and the ground.

`beams` lists the sequences of faces that could join two sites, `images` keeps those that do, `fresnel` gives their
loss, and `tracer` puts the three together.
"""
