"""Print the tables of docs/performance.md: ``python -m benchmarks [--write] [workload ...]``."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from .measure import DATA

WORKLOADS = (
    "black_box",
    "equations",
    "large_systems",
    "mixed",
    "columns",
    "splittings",
    "fixed_effects",
    "fields",
    "repeated",
    "new_data",
    "layers",
    "scale",
    "mass_matrix",
    "ranks",
)
NEED_DATA = {
    "equations",
    "mixed",
    "large_systems",
    "splittings",
    "fixed_effects",
    "repeated",
    "new_data",
}
PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"by default all of: {' '.join(WORKLOADS)}")
    parser.add_argument("--write", action="store_true", help="also put the tables in the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"unknown workloads: {' '.join(unknown)}")
    for name in arguments.workloads or WORKLOADS:
        if name in NEED_DATA and not DATA.is_dir():
            print(f"## {name}\n\nSkipped: no data in {DATA}; see docs/contributing.md.\n")
            continue
        # A process for each, so that one's threads and memory do not affect the next.
        code = f"from benchmarks.{name} import run; tables = run(); print('<tables>' + tables)"
        output = subprocess.check_output([sys.executable, "-c", code], text=True)
        tables = output.rpartition("<tables>")[2].strip()
        print(f"## {name}\n\n{tables}\n", flush=True)
        if arguments.write:
            section = re.compile(f"(<!-- {name} -->).*?(<!-- end -->)", re.DOTALL)
            text = section.sub(lambda m, t=tables: f"{m[1]}\n\n{t}\n\n{m[2]}", PAGE.read_text())
            scratch = PAGE.with_suffix(".tmp")
            scratch.write_text(text)
            scratch.replace(PAGE)


if __name__ == "__main__":
    main()
