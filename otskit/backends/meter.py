"""How a backend reports its model's size, and the time that it spends building and solving."""

from otskit.workers.meter import METER

__all__ = ["METER"]
