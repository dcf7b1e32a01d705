"""Lists of outages: PSS/E's, MATPOWER's, and CSV."""
