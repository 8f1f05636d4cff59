import re
from pathlib import Path

import pytest

import fe_models
import surrel

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(language):
    pattern = rf"```{language}\n(.*?)```"
    return [code for page in PAGES for code in re.findall(pattern, page.read_text("utf-8"), re.S)]


def test_the_first_snippet_is_short_and_right():
    code, names = snippets("python")[0], {}
    exec(code, names)
    assert len(code.splitlines()) < 10
    assert names["result"].pf == pytest.approx(1.9088e-03, rel=0.01)  # by quadrature


@pytest.mark.parametrize("code", snippets("python")[1:], ids=lambda code: code.split()[1])
def test_python_snippets_pass_their_own_checks(code):
    assert "assert " in code
    exec(code, {})


def test_the_study_file_in_the_manual_gives_its_pf(tmp_path):
    (tmp_path / "study.toml").write_text(
        next(s for s in snippets("toml") if "[variables]" in s), "utf-8"
    )
    study = surrel.load_study(tmp_path / "study.toml")
    assert surrel.run(study.problem, **study.analysis).pf == pytest.approx(1.505e-3, rel=0.02)


@pytest.mark.parametrize("package", [surrel, fe_models])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) for name in package.__all__)
