"""Specular reflections off walls, roofs and the ground.

`beams` lists the sequences of faces that a site could light, `last_leg` the sites that each could reach, and `images`
keeps the paths that are real. `fresnel` gives their loss, and `tracer` puts these together.
"""
