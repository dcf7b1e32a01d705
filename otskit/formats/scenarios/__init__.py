"""Scenario files: tables with a row for each scenario, and MATPOWER's change tables."""
