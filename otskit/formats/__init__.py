"""Files in and out. Every format passes through MATPOWER's tables."""
