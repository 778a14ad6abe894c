"""From checked observations to an archive. Start with `run.py`."""
