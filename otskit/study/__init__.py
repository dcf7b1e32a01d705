"""Many runs: their configuration, scheduling and storage."""
