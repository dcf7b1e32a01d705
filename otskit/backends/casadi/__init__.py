"""CasADi, with Ipopt for AC OPF and Bonmin for the MINLP."""
