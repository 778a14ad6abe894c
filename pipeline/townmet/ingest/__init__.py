"""From paths to checked observations. `steps.py` has every step and check in order."""
