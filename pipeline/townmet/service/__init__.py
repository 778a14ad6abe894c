"""Running unattended: `daily`, `publish`, `status` and `init`."""
