"""GEKKO, with APOPT for AC OPF and the MINLP, and its own IPOPT."""
