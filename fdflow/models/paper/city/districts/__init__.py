"""A city that has a near field is planned in districts: jobs that each work on a few hundred sites and their halo."""
