"""A result, its records, and its stored form."""
