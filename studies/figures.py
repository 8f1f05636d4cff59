"""Draw the manual's plots: python studies/figures.py"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import surrel

DOCS = Path(__file__).parent.parent / "docs"


def command(folder: Path, *words: str) -> None:
    subprocess.run([sys.executable, "-m", "surrel", *words], cwd=folder, check=False)


def truss(folder: Path) -> None:
    command(folder, "example", "ten_bar")
    study = surrel.load_study(folder / "ten_bar.toml")
    result = surrel.run(study.problem, **study.analysis)
    print(result)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    surrel.plot_convergence(result, left)
    surrel.plot_limit_state(result, right)
    figure.savefig(DOCS / "truss.png", dpi=100)


def comparison(folder: Path) -> None:
    command(folder, "example", "four_branch")
    command(folder, "compare", "four_branch.toml", "--methods", "mggp,kriging,quadratic")
    shutil.copy(folder / "four_branch_results" / "convergence.png", DOCS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        truss(Path(scratch))
        comparison(Path(scratch))
