"""The paper's three experiments, and two more on rates: ``python -m benchmarks.paper``."""
