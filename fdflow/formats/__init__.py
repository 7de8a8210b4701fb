"""The files that outside programs rely on: problems, plans and iteration histories."""
