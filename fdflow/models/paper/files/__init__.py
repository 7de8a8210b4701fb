"""Problems, plans and iterations of the paper's model as files."""
