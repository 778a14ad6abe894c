"""The places that values are made for: Alberta's townships, or a user's own points."""
