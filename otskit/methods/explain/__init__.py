"""A plan's steps and the source of its saving. `ordering` runs in workers."""
