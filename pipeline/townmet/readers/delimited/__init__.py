"""Tables with a header, in whichever format: from their columns to observations."""
