"""The commands that join the layers: `check`, `run`, `fetch` and `daily`."""
