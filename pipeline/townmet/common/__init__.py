"""What every layer uses: days, distances, errors, limits and safe writing."""
