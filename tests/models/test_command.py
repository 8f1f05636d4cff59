"""Models that are outside programs."""

import json
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import fe_models
import surrel
from surrel import InputError, ModelError
from surrel._util.numbers import fortran_number
from surrel.evaluation.evaluator import Evaluator
from surrel.models.protocol import RunFailed
from surrel.models.solver.formats import written
from surrel.models.solver.readings import checked_reading
from surrel.models.solver.templates import Template
from surrel.reliability.core.problem import definition_of

EXAMPLES = Path(surrel.__file__).parent / "study/examples"
GRID = np.linspace(-8, 8, 1601)
TRUTH = 0.01 * norm.pdf(GRID) @ norm.sf(3 - 0.1 * GRID**2)


@pytest.fixture
def ccx(program):
    return program("ccx")


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_a_written_number_fits_calculix_and_reads_back(value):
    text = written(value)
    assert len(text) <= 20
    assert "." in text
    assert fortran_number(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D-03", 1.5e-3), ("1.5-103", 1.5e-103), ("-.5+100", -5e99), (" 12 ", 12), ("1.", 1),
     ("******", None), ("NaN", None), ("1e999", None), ("12-34", None), ("1,5", None)],
)  # fmt: skip
def test_fortran_numbers(text, value):
    assert fortran_number(text) == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_deck_keeps_its_encoding_and_line_ends(encoding):
    deck = "** Länge {x}\r\n{{ é }},{{n}}\n{{é:10.2D}}|{{n:4d}}\r"
    filled = Template(deck.encode(encoding), ["é", "n"]).filled({"é": 1e-5, "n": 3})
    assert filled == "** Länge {x}\r\n1.0000000000000e-05,3\n  1.00D-05|   3\r".replace(
        "1.0000000000000e-05", written(1e-5)
    ).encode(encoding)


@given(st.binary().filter(lambda content: b"{" not in content))
def test_a_file_without_places_is_copied_to_the_byte(content):
    assert Template(content, ["a"]).filled({"a": 1.0}) == content


def test_outputs_by_pattern_and_from_json(tmp_path):
    (tmp_path / "out").write_bytes(b"u 1.0\r\nu 2.5D0\r\nv *****\r\n\xff")
    (tmp_path / "j").write_text(json.dumps({"tip": {"u": [1, 2.5]}, "a.b": 4, "ok": True}))
    assert checked_reading({"file": "out", "pattern": r"^u (\S+)$"}).value(tmp_path) == 2.5
    for path, value in (("tip.u.1", 2.5), ("tip.u[-1]", 2.5), ("a.b", 4)):
        assert checked_reading({"file": "j", "json": path}).value(tmp_path) == value
    for reading in (
        {"file": "out", "pattern": r"v (\S+)"}, {"file": "out", "pattern": "w(.)"},
        {"file": "j", "json": "ok"}, {"file": "j", "json": "tip.v"}, {"file": "none", "json": "a"},
    ):  # fmt: skip
        with pytest.raises(RunFailed):
            checked_reading(reading).value(tmp_path)


def test_take_chooses_among_the_matches_and_never_skips_an_overflow(tmp_path):
    (tmp_path / "out").write_text("s 2\ns -7.0D0\ns 5\ns 1\nt *****\nt 3\n")
    for take, value in {"first": 2, "last": 1, "min": -7, "max": 5, "max_abs": 7}.items():
        reading = checked_reading({"file": "out", "pattern": r"s (\S+)", "take": take})
        assert reading.value(tmp_path) == value
    with pytest.raises(RunFailed, match="where a number should be"):
        checked_reading({"file": "out", "pattern": r"t (\S+)", "take": "max"}).value(tmp_path)
    with pytest.raises(surrel.InputError, match="take 'maxx' is unknown"):
        checked_reading({"pattern": "(.)", "take": "maxx"})


def test_a_study_in_an_awkward_folder_runs_and_leaves_no_run_behind(outside):
    result = outside.run()
    assert result.converged
    assert result.pf == pytest.approx(TRUTH, rel=0.01)
    assert len(outside.calls) == result.calls
    assert not list((outside.out / "runs").iterdir())


def test_no_shell_sees_an_argument(tmp_path):
    text = "$(touch x); `echo` 'a b' *"
    code = f"import sys; assert sys.argv[1] == {text!r}; print(2 - float(sys.argv[2]))"
    command = surrel.Command(
        [sys.executable, "-Sc", code, text, "{{u}}"], [], {"g": {"pattern": r"(\S+)"}}, tmp_path
    )
    assert surrel.run(
        surrel.Problem({"u": surrel.normal(0, 1)}, command), "form"
    ).beta == pytest.approx(2)


def test_check_shows_what_was_read_and_what_is_idle(outside):
    outside.edit("{{b}}", "2.0", "deck.inp")
    done = outside.cli("check")
    assert done.returncode == 0
    assert "tip = 0.4\n  g = 2.6" in done.stdout
    assert "No template has a place for b" in done.stdout
    assert next((outside.out / "runs").glob("*/deck.inp")).read_text() == "a 0.0\nb 2.0\n"


def test_a_solver_that_always_fails_stops_early_with_its_last_lines(outside):
    outside.solver_also("print('*ERROR no licence'); sys.exit()")
    done = outside.cli("run")
    assert (done.returncode, len(outside.calls)) == (4, 8)
    assert "*ERROR no licence" in done.stderr
    assert len(list(outside.out.glob("runs/failed-*/stdout.txt"))) == 8


def test_failures_from_a_cause_outside_the_model_are_tried_again(outside, monkeypatch):
    outside.solver_also("if 'LICENCE' not in os.environ: sys.exit(1)")
    with pytest.raises(ModelError, match="status 1"):
        outside.run()
    monkeypatch.setenv("LICENCE", "1")
    assert outside.run().failed_calls == 0


@pytest.mark.skipif(os.name != "posix", reason="forks")
def test_a_time_out_ends_the_whole_process_tree(outside):
    outside.edit("timeout = 30", "timeout = 1")
    outside.solver_also(
        "if os.fork() == 0: os.setsid()\n"
        "elif os.fork() == 0 and os.fork(): os._exit(0)\n"
        "print(os.getpid(), flush=True); time.sleep(60)"
    )
    with pytest.raises(ModelError, match="past the timeout of 1 s"):
        outside.run(on_failure="stop")
    pids = next(outside.out.glob("runs/failed-*/stdout.txt")).read_text().split()
    time.sleep(0.2)
    assert len(pids) == 3
    assert all(
        not psutil.pid_exists(int(p)) or psutil.Process(int(p)).status() == "zombie" for p in pids
    )


def test_retry_rides_out_crashes_that_do_not_repeat(outside):
    outside.solver_also("if len(open(sys.argv[1]).readlines()) % 3 == 0: os.abort()")
    result = outside.run(on_failure="retry")
    assert (result.converged, result.failed_calls) == (True, 0)
    assert len(outside.calls) > 1.4 * result.calls


@pytest.mark.parametrize("method", ["quadratic", "monte-carlo"])
def test_a_run_without_a_value_can_count_as_structural_failure(method):
    plane = dict.fromkeys("ab", surrel.normal(0, 1))
    problem = surrel.Problem(plane, lambda a, b: 2.5 - a if b < 2 else math.nan)
    result = surrel.run(
        problem, method, on_failure="fail", max_calls=45 if method == "quadratic" else None
    )
    assert result.pf == pytest.approx(1 - norm.cdf(2.5) * norm.cdf(2), rel=0.1)
    assert "count as structural failures" in result.warnings[-1]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("deck.inp", "{{b}}", "{{bb}}", "templates: deck.inp: line 2: .*Did you mean 'b'"),
        ("deck.inp", "{{b}}", "{{b:s}}", "is no format"),
        ("study.toml", '"deck.inp"', '"dek.inp"', "Did you mean 'deck.inp'"),
        ("study.toml", '["deck.inp"]', '"deck.inp"', "templates must be a list"),
        ("study.toml", r"(\S+)", r"\S+", "outputs.tip: pattern has 0 groups"),
        ("study.toml", r"(\S+)", r"(\S+", "no regular expression"),
        ("study.toml", "{ pattern", '{ file = "../x", pattern', "the run's own folder"),
        (
            "study.toml",
            "{ pattern",
            '{ file = "deck.inp", pattern',
            "both a template and an output",
        ),
        ("study.toml", "limit - tip", "limit - tipp", "Did you mean 'tip'"),
        ("study.toml", "timeout = 30", "timeout = 0", "timeout must be above 0"),
        ("study.toml", "timeout = 30", 'depends_on = ["mesh"]', "mesh cannot be read"),
    ],
)
def test_mistakes_are_named(outside, name, old, new, message):
    outside.edit(old, new, name)
    with pytest.raises(InputError, match=f"study.toml: limit_state.*{message}"):
        surrel.load_study(outside.path)


def test_a_missing_program_cannot_be_run(outside):
    outside.edit(json.dumps(sys.executable), '"no-such-solver -i"')
    with pytest.raises(ModelError, match="cannot be started"):
        outside.run()


def responses(name, x):
    return Evaluator(
        definition_of(surrel.load_study(EXAMPLES / f"{name}.toml").problem).model, len(x)
    )(np.array(x))


@pytest.mark.usefixtures("ccx")
def test_calculix_agrees_with_our_truss_solver():
    areas = np.vstack(
        [np.random.default_rng(0).uniform(8e-4, 24e-4, (3, 10)), np.full(10, 1.000000000000002e-02)]
    )
    assert -responses("ten_bar_ccx", areas)[:, 1] == pytest.approx(
        fe_models.ten_bar_deflection(areas), rel=1e-5
    )


@pytest.mark.usefixtures("ccx")
def test_the_cantilever_bends_as_a_beam_and_then_yields():
    elastic, plastic = responses(
        "cantilever_ccx", [[210e3, 355, 900, 12, P] for P in (1000, 5000)]
    )[:, 1]
    assert elastic == pytest.approx(1000 * 750**3 / (3 * 210e3 * 12 * 60**3 / 12), rel=0.01)
    assert plastic > 1.1 * 5 * elastic


@pytest.mark.usefixtures("ccx")
def test_calculix_exiting_0_without_its_deck_is_a_failed_run(tmp_path):
    for file in EXAMPLES.glob("ten_bar_ccx.*"):
        (tmp_path / file.name).write_text(
            file.read_text().replace('"-i", "ten_bar_ccx"', '"-i", "other"')
        )
    (tmp_path / "ten_bar_ccx.dat").write_text("  2  0.0  -1.0  0.0\n")
    with pytest.raises(ModelError, match=r"(?s)no file.*ERROR"):
        surrel.run(surrel.load_study(tmp_path / "ten_bar_ccx.toml").problem, out=tmp_path / "out")
