"""Text as people save it: packing, encodings, separators, titles, numbers and dates."""
