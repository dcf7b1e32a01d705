"""The paper's method. `driver` and `dc_ots` run in the parent, and the rest in workers."""
