"""Workloads measured beside their peers. Run them with ``make bench``."""
