"""From station files to checked observations."""
