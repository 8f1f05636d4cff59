"""A stand-in solver and its study, for the tests of models outside Python."""

import json
import subprocess
import sys

import surrel

SOLVER = """
import os, sys, time
a, b = map(float, open("deck.inp").read().split()[1::2])
with open(sys.argv[1], "a") as log:
    log.write(f"{a} {b}\\n")
#MORE
print("tip = 0")
print(f"tip = {a + 0.1*b*b:.12E}".replace("E", "D"))
"""
STUDY = """
[variables]
a = {{ distribution = "normal", mean = 0, std = 1 }}
b = {{ distribution = "normal", mean = 0, std = 1 }}
[constants]
limit = 3
[analysis]
method = "quadratic"
[limit_state]
command = {command}
templates = ["deck.inp"]
timeout = 30
formula = "limit - tip"
[limit_state.outputs]
tip = {{ pattern = '^tip = (\\S+)$' }}
"""
SURREL = [sys.executable, "-m", "surrel"]


class Outside:
    def __init__(self, folder):
        self.folder = folder / "é a;$(b)"
        self.folder.mkdir()
        self.path, self.out = self.folder / "study.toml", self.folder / "study_results"
        self._log = folder / "calls.log"
        command = [sys.executable, "-S", "solver.py", str(self._log)]
        self.path.write_text(STUDY.format(command=json.dumps(command)), "utf-8")
        (self.folder / "deck.inp").write_text("a {{a}}\nb {{b}}\n")
        (self.folder / "solver.py").write_text(SOLVER)

    def edit(self, old, new, name="study.toml"):
        text = (self.folder / name).read_text("utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new), "utf-8")

    def solver_also(self, code):
        self.edit("#MORE", code, "solver.py")

    @property
    def calls(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    def run(self, **settings):
        study = surrel.load_study(self.path)
        return surrel.run(study.problem, **{**study.analysis, "out": self.out, **settings})

    def cli(self, command, *flags, **keywords):
        flags += ("--no-report",) * (command in ("run", "ask"))
        done = subprocess.run(
            [*SURREL, command, self.path, *flags], capture_output=True, text=True, **keywords
        )
        assert "Traceback" not in done.stderr
        return done
