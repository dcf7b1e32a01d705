"""otskit's own interior-point method, and the sensitivities of a solved AC OPF."""
