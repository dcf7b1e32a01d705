"""The small part of MATLAB that case files are written in. Nothing here runs their code."""
