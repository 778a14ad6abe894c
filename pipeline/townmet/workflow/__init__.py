"""The commands that join the layers: `check`, `run`, `rebuild` and `fetch`."""
