"""Ryu and Malitsky–Tam by name, on the three row blocks of each public system."""

import opsplit

from .equations import systems
from .measure import SOLVED, Report, duration, measure, table

METHODS = ("ryu", "malitsky-tam")


def run():
    rows, solved = [], dict.fromkeys(METHODS, 0)
    for system in systems():
        rows.append([system.name])
        for method in METHODS:
            found = measure(
                lambda s=system, m=method: opsplit.project(s.x0, s.sets(), method=m, throw=False),
                judge=lambda r, s=system: (r.status.name, r.iterations, s.error(r.x)),
                limit=400,
                budget=0,
            )
            if found.failure:
                rows[-1].append(found.failure)
                continue
            status, steps, error = found.value
            solved[method] += status == "CONVERGED" and error <= SOLVED
            said = "" if status == "CONVERGED" else f"{status}, "
            figures = f"{error:.0e}, {duration(found.seconds)}, {found.megabytes:.0f} MB"
            rows[-1].append(f"{said}{steps} ({figures})")
    total = [f"Solved of {len(rows)}", *solved.values()]
    return Report(table(["", *METHODS], [total]), table(["System", *METHODS], rows))
