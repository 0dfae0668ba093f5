import pytest

import dcoxsim
from tests.support import ROOT

QUICK = (ROOT / "grids" / "quick.yaml").read_text()


def plan_of(tmp_path, content):
    (tmp_path / "grid.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dcoxsim.plan(tmp_path / "grid.yaml")


@pytest.mark.parametrize(
    ("name", "count"), [("quick", 8), ("table1", 1440), ("overparametrised", 32), ("few-clusters", 72)]
)
def test_bundled_grids(name, count):
    assert dcoxsim.plan(name).scenarios["scenario"].nunique() == count


@pytest.mark.parametrize(
    ("old", "new", "line", "remedy"),
    [
        ("censoring: 0.4", "censoring: 40", 11, r"For 40%, write 0\.4"),
        ("censoring: 0.4", "censoring: 0,4", 11, "decimals with a point"),
        ("censoring: 0.4", "censorng: 0.4", 11, "Did you mean censoring"),
        ("censoring: 0.4", "censoring: 0.4\n  censoring: 0.5", 12, "given twice"),
        ("b: 1.5", "b: -1.5", 7, "above 0"),
        ("[10, 100]", "[10, 400]", 10, "Lower clusters or raise n"),
        ("[10, 100]", "[]", 10, "at least one value"),
        ("[10, 100]", "[10, 10]", 10, "repeats"),
        ("scale: {success", "scale: {sucess", 16, "not under covariates"),
        ("sd: 0.2", "sd: .nan", 15, "finite"),
        ("p: 0.5", "sd: 0.5", 14, "no setting of a bernoulli"),
        ("  n: 300", "\tn: 300", 9, "Indent with spaces"),
        ("n: 300", "n: 1e9", 9, "10,000,000"),
        ("n: 300", "n: " + "[" * 50 + "]" * 50, 9, "nested"),
        ("seed: 2022", "fits: [tripple]", 3, "Choose from: double"),
    ],
)
def test_a_bad_grid_gets_its_line_and_the_remedy(cli, tmp_path, old, new, line, remedy):
    with pytest.raises(dcoxsim.InputError, match=rf"grid\.yaml, line {line}: .*{remedy}"):
        plan_of(tmp_path, QUICK.replace(old, new))
    cli("run", "grid.yaml", code=2)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            QUICK.replace("[10, 100]", str(list(range(1, 301)))).replace("n: 300", f"n: {list(range(300, 600))}"),
            "360,000 scenarios",
        ),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
            "each use of an alias",
        ),
        ("a: &a [*a]", "each use of an alias"),
        (QUICK + "#" * 2_000_000, "2 MB"),
        ("", "holds no grid"),
        ("!!python/object/apply:os.getcwd []", "holds no grid"),
    ],
    ids=["scenarios", "aliases", "cycle", "size", "empty", "tag"],
)
def test_limits_are_refused(tmp_path, content, message):
    with pytest.raises(dcoxsim.InputError, match=message):
        plan_of(tmp_path, content)


def test_a_pasted_grid_with_a_joined_emoji(tmp_path):
    assert plan_of(tmp_path, f"```yaml\n{QUICK}```\n".replace("name: quick", "name: 👩\u200d🔬")).name == "👩\u200d🔬"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", " \t\n"])
def test_a_grid_as_any_editor_saves_it(tmp_path, encoding, ending):
    text = QUICK.replace("name: quick", "name: größe").replace("\n", ending)
    plan = plan_of(tmp_path, text.encode(encoding))
    assert plan.name == "größe"
    assert plan.scenarios.equals(dcoxsim.plan("quick").scenarios)
