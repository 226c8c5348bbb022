"""The summary of a run, for people and for programs."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import opsplit

if TYPE_CHECKING:
    from opsplit.cli._problem import Inputs


def summarize(
    result: opsplit.Result, inputs: Inputs, written: Path | None, seconds: float, said: list[str]
) -> dict[str, Any]:
    """Collect the facts of a run."""
    names = [A.name for A in inputs.matrices]
    return {
        "status": result.status.name.lower(),
        "converged": bool(result.converged),
        "message": _reword(result, names, written),
        "method": result.method,
        "iterations": int(result.iterations),
        "projections": int(result.projections),
        "error_estimate": _finite(result.error_estimate),
        "gap": _finite(result.gap),
        "sets": [
            {"matrix": name, "distance": _finite(distance.max())}
            for name, distance in zip(names, result.distances, strict=True)
        ],
        "inputs": _describe(inputs),
        "warnings": said,
        "shape": list(result.x.shape),
        "seconds": seconds,
        "output": None if written is None else str(written),
    }


def _describe(inputs: Inputs) -> list[dict[str, Any]]:
    """What each file was read as."""
    files = []
    for A, sides in zip(inputs.matrices, inputs.sides, strict=True):
        files += [("matrix", A), *(("right side", b) for b in sides)]
    described = []
    for role, file in [*files, *inputs.vectors.items()]:
        m, n = (*file.values.shape, 1)[:2]
        sizes = {
            "matrix": {"equations": m, "unknowns": n},
            "right side": {"equations": m},
            "start": {"unknowns": m, "points": n},
        }.get(role, {"unknowns": m})
        labelled = [axis for axis, text in zip(sizes, file.labels, strict=False) if text]
        reordered = file.name in inputs.reordered
        described.append(
            {"file": file.name, "role": role, **sizes, "labelled": labelled, "reordered": reordered}
        )
    return described


def summarize_failure(status: str, message: str) -> dict[str, Any]:
    """Describe a run that ended without a result."""
    return {"status": status, "converged": False, "message": message, "output": None}


def as_json(summary: dict[str, Any]) -> str:
    """Format a summary as one line of strict JSON."""
    return json.dumps(summary, allow_nan=False)


def as_text(summary: dict[str, Any]) -> str:
    """Format the summary of a result as a short table."""
    rows = [
        ("status", summary["status"]),
        *((entry["role"], _as_read(entry)) for entry in summary["inputs"]),
        ("method", summary["method"]),
        ("iterations", f"{summary['iterations']} ({summary['seconds']:.2f} s)"),
        ("error estimate", _short(summary["error_estimate"])),
    ]
    if not summary["converged"]:
        rows += [("distance", f"{_short(s['distance'])} to {s['matrix']}") for s in summary["sets"]]
    rows.append(("output", summary["output"] or "none"))
    return "\n".join(f"{label:16}{value}" for label, value in rows)


def _as_read(entry: dict[str, Any]) -> str:
    parts = []
    for axis in filter(entry.__contains__, ("equations", "unknowns", "points")):
        noun = axis.removesuffix("s") if entry[axis] == 1 else axis
        parts.append(f"{entry[axis]} {'labelled ' * (axis in entry['labelled'])}{noun}")
    return f"{entry['file']}: {', '.join(parts + ['reordered by label'] * entry['reordered'])}"


def _reword(result: opsplit.Result, names: list[str], written: Path | None) -> str:
    """Put the library's message in terms of the command's files and options."""
    message = result.message.removeprefix(f"{result.status.name.lower()}: ")
    message = message.replace(", give an atol, or use double precision", " or give an atol")
    message = re.sub(r"\b(maxiter|rtol|atol)\b", r"--\1", message)
    message = re.sub(r"subspaces\[(\d+)\]", lambda m: _name_set(int(m[1]), names), message)
    if result.converged or result.status is opsplit.Status.FEASIBLE:
        return message.replace("max_gap", "--max-gap")
    saved = f"x is saved in {written}" if written else "--write-anyway would save x"
    return f"{message.rstrip('.')}. {saved}"


def _name_set(index: int, names: list[str]) -> str:
    return f"set {index + 1} ({names[index]})"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _short(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.2g}"
