"""Between the archive and all that shows it: choosing, screening and summing values."""
