import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel
from surrel import InputError, ModelError
from surrel.study.catalogue import example_titles, write_example

STUDY = """\
title = "Zugstäbe"

[variables]
R = { distribution = "lognormal", mean = 300, cov = 0.1 }
S = { distribution = "gumbel", mean = 200, std = 30 }

[constants]
k = 1.05

[[correlation]]
between = ["R", "S"]
rho = 0.3

[limit_state]
formula = "R - k * S"

[analysis]
method = "monte-carlo"
seed = 1
max_calls = 2e3
"""


def analyse(folder, content):
    path = folder / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    study = surrel.load_study(path)
    return study.title, surrel.run(study.problem, **study.analysis)


def test_a_study_file_equals_the_python_call(tmp_path):
    variables = {"R": surrel.lognormal(300, 30), "S": surrel.gumbel(200, 30)}
    problem = surrel.Problem(variables, "R - 1.05 * S", correlation={("R", "S"): 0.3})
    assert analyse(tmp_path, STUDY)[1] == surrel.run(problem, "monte-carlo", seed=1, max_calls=2000)


@pytest.mark.parametrize(
    "saved",
    [
        *(STUDY.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.replace(" = ", "\u00a0= "),
        STUDY.replace('"gumbel"', "“Gumbel”"),
        STUDY.replace("lognormal", "Log-Normal").replace("0.1", '"10 %"'),
        STUDY.replace("[[correlation]]", "[correlation]").replace("monte-carlo", "Monte_Carlo"),
        "format_version = 1\n" + STUDY,
        f"```toml\n{STUDY}```\n",
    ],
    ids=range(13),
)
def test_files_as_people_save_them_give_the_same_result(tmp_path, saved):
    assert analyse(tmp_path, saved) == analyse(tmp_path, STUDY)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[variables]", "[varaibles]", "Did you mean 'variables'"),
        ("mean = 300", "maen = 300", "variables.R: 'maen'.*Did you mean 'mean'"),
        ("std = 30", "sigma = 30", "variables.S.*Did you mean 'std'"),
        ('distribution = "g', 'distrbution = "g', "Did you mean 'distribution'"),
        ("gumbel", "gumble", "Did you mean 'gumbel'"),
        ("max_calls", "maxcalls", "analysis.*Did you mean 'max_calls'"),
        ("monte-carlo", "mgp", "Did you mean 'mggp'"),
        ("formula", "formla", "limit_state.*Did you mean 'formula'"),
        ("rho", "roh", "correlation 1.*Did you mean 'rho'"),
        ("std = 30", "std = -30", "variables.S: std is -30"),
        ("mean = 300, ", "", "variables.R: mean is missing"),
        ("mean = 300", "mean = true", "variables.R: mean must be a finite number"),
        ("mean = 300", 'mean = "300"', "without quotes"),
        ("std = 30", "std = 30, lower = 9, upper = 1", "variables.S: lower"),
        ("k = 1.05", "k = 1,05", "line 8.*decimals with a point"),
        ("k = 1.05", "k = nan", "constants.k"),
        ("k = 1.05", "R = 1.05", "constants.R.*twice"),
        ('["R", "S"]', '["R", "s"]', "Did you mean 'S'"),
        ('["R", "S"]', '"R"', "two variables"),
        ("k * S", "k * T", "limit_state.formula: at character 9.*'T'"),
        ('formula = "R - k * S"', "", "give formula"),
        ('formula = "R - k * S"', 'python = "absent.py:g"', "no file 'absent.py'"),
        ('formula = "R - k * S"', 'python = "absent:g"', "no module 'absent'"),
        ('formula = "R - k * S"', 'python = "math:sqr"', "Did you mean 'sqrt'"),
        ("seed = 1", "seed = -1", "analysis: seed"),
        ("title", "format_version = 2\ntitle", "Upgrade surrel"),
        ("k = 1.05", "k = " + "[" * 5000, "nests too deeply"),
        ("title", "#" * 1_000_000 + "\ntitle", "larger than"),
    ],
    ids=lambda text: text[:24],
)
def test_errors_name_the_file_the_field_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        analyse(tmp_path, STUDY.replace(old, new))


@given(
    st.sampled_from(
        ['"Zugstäbe"', '"lognormal"', "300", "0.1", "1.05", '["R", "S"]', "0.3", "2e3"]
    ),
    st.sampled_from(["[]", "{}", '""', "true", "-1", "0", "inf", "1e308", "2020-01-01", "[1, 2]"]),
)
def test_a_value_of_any_type_loads_or_is_an_input_error(tmp_path_factory, old, new):
    path = tmp_path_factory.mktemp("any") / "study.toml"
    path.write_text(STUDY.replace(old, new, 1), "utf-8")
    try:
        outcome = surrel.load_study(path).problem
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, surrel.Problem) or outcome.startswith(str(path))


def test_a_python_model_is_found_beside_its_study_and_never_stale(tmp_path):
    study = STUDY.replace('formula = "R - k * S"', 'python = "model.py:g"')
    (tmp_path / "load_factors.py").write_text("def factored(k, S): return k * S")
    model = "from load_factors import factored\ndef g(R, S, k): return R {} factored(k, S)"
    (tmp_path / "model.py").write_text(model.format("-"))
    assert analyse(tmp_path, study)[1].pf == analyse(tmp_path, STUDY)[1].pf > 0
    (tmp_path / "model.py").write_text(model.format("+"))
    assert analyse(tmp_path, study)[1].pf == 0
    (tmp_path / "model.py").write_text("\nimport no_such_solver")
    with pytest.raises(ModelError, match=r"no_such_solver' \(line 2\)"):
        analyse(tmp_path, study)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("cubic", 2.87454e-5),
        ("four_branch", 4.45733e-3),
        ("frame", 4.859e-3),
        ("oscillator", 2.861e-2),
        ("series", 9.00814e-5),
        ("ten_bar", 0.1394),
        ("tie_rod", 1.505e-3),
        ("twenty_three_bar", 1.517e-3),
    ],
)
def test_each_example_has_its_true_pf(tmp_path, name, truth):
    assert name in example_titles()
    result = surrel.run(
        surrel.load_study(write_example(name, tmp_path)[0]).problem, "subset", tolerance=0.08
    )
    assert result.converged
    assert result.pf == pytest.approx(truth, rel=4 * 0.08 / 1.96)
