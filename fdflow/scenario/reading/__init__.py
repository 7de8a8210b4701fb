"""From bytes to tables and numbers: formats, encodings, spellings and limits, each handled in one place."""
