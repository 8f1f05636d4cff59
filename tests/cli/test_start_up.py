"""A command loads only the libraries that it uses, and leaves a user's model as it found it."""

import gc
import subprocess
import sys

STUDY = """
[variables]
R = { distribution = "normal", mean = 300, std = 30 }
S = { distribution = "normal", mean = 150, std = 40 }
[limit_state]
"""
MODEL = """
import gc
log = open(__file__ + ".log", "a")
def g(R, S):
    print(gc.get_threshold(), file=log)
    return R - S
"""


def test_form_with_its_report_loads_no_learner_and_a_model_keeps_its_collector(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY + 'python = "model.py:g"')
    command = ["-X", "importtime", "-m", "surrel", "run", "study.toml", "--method", "form"]
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    assert (tmp_path / "study_results/report.html").exists()
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "matplotlib" in loaded
    assert not loaded & {"numba", "sklearn", "scipy.stats"}
    assert set((tmp_path / "model.py.log").read_text().splitlines()) == {str(gc.get_threshold())}


def test_a_fit_needs_no_scikit_learn(tmp_path):
    rows = (f"{a / 7},{abs(a - 9) + a % 3 / 10}" for a in range(20))
    (tmp_path / "t.csv").write_text("\n".join(["a,y", *rows]))
    command = ["-X", "importtime", "-m", "surrel", "fit", "t.csv", "--target", "y", "--no-report"]
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "numba" in loaded) == (0, True)
    assert not loaded & {"sklearn", "scipy.stats"}
