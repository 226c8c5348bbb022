"""The manual runs, its links hold, and it covers every public name."""

import re
from importlib import import_module

import numpy as np
import pytest
from launch import ROOT, mpiexec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    if page.name == "mpi.md":
        code, output = mpiexec(2, "-m", "mpi4py", script, cwd=tmp_path)
        assert code == 0, output
    else:
        monkeypatch.chdir(tmp_path)
        exec(compile(script.read_text("utf-8"), str(script), "exec"), {"__name__": "page"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_hold(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_its_commands_run_in_ci():
    readme, ci = PAGES[0].read_text("utf-8"), (ROOT / ".ci" / "run").read_text()
    assert all(f"docs/{page.name}" in readme for page in PAGES[1:])
    for line in "".join(blocks(PAGES[0], "sh")).splitlines():
        assert f"\n{line.partition('#')[0].strip()}" in ci


@pytest.mark.parametrize(
    "module", ["opsplit", "opsplit.chebfun", "opsplit.jax", "opsplit.mpi", "opsplit.plot"]
)
def test_the_reference_has_every_public_name(module):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    source = (ROOT / module.replace(".", "/")).with_suffix(".py")
    source = source if source.exists() else source.with_suffix("") / "__init__.py"
    listed = re.search(r"__all__ = \[(.*?)\]", source.read_text("utf-8"), re.S)[1]
    for name in re.findall(r'"(\w+)"', listed):
        assert re.search(rf"`{name}\b", reference), name
        if module != "opsplit.mpi":  # importing it would start MPI in this process
            assert getattr(import_module(module), name).__doc__


@pytest.mark.parametrize("unmeasured", range(5))
@pytest.mark.parametrize("seed", range(5))
def test_the_reconciling_recipe_on_other_networks(seed, unmeasured):
    rng = np.random.default_rng(seed)
    C, D = rng.standard_normal((4, 9)), rng.standard_normal((4, unmeasured))
    root = 10 ** rng.uniform(-3, 3, (9, 1)) * rng.standard_normal((9, 7))
    y, W = rng.standard_normal(9), root @ root.T
    (code,) = [
        b for b in blocks(ROOT / "docs" / "fixed-effects.md", "python") if "linalg.eigh" in b
    ]
    names = {"np": np, "opsplit": import_module("opsplit"), "C": C, "D": D, "y": y, "W": W}
    exec(code[code.index("deviations =") : code.index("u = opsplit")], names)
    K = np.linalg.svd(D)[0][:, unmeasured:].T @ C
    exact = y - root @ np.linalg.lstsq(K @ root, K @ y)[0]
    np.testing.assert_allclose(names["x"], exact, atol=1e-6 * np.abs(exact).max())
