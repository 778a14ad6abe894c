"""The weather elements. `table.py` says all that townmet knows of each."""
