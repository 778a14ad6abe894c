"""The radiation models, and what applies one with its coefficients."""

# Importing a module enters its models in the registry.
from townmet.formulas.radiation import monthly, prairie_model, sky, temperature_range

__all__ = ["monthly", "prairie_model", "sky", "temperature_range"]
