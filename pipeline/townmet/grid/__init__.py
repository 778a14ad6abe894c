"""From checked observations to the files of an archive."""
