import inspect
import json

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import rdted_jax as rd
from rdted_jax.cli import main

COLUMNS = ["--y", "vote", "--x", "margin"]


def rdted(*arguments, code=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def test_the_senate_reference_values(senate_csv, senate, tmp_path):
    senate[["vote", "margin"]].to_stata(tmp_path / "senate.dta")
    for source, piped in [
        (senate_csv, None),
        (tmp_path / "senate.dta", None),
        ("-", senate_csv.read_bytes()),
    ]:
        fit = json.loads(rdted("fit", source, *COLUMNS, "--json", input=piped).stdout)
        assert_allclose([fit["h"], fit["b"]], [[17.754398] * 2, [28.028089] * 2], atol=1e-6)
        assert_allclose(
            [fit["estimate"], fit["estimate_bc"]],
            [[7.414131, 0.097037], [7.506502, 0.332118]],
            atol=1e-6,
        )
        assert_allclose(fit["cov"], [[3.031981, 0.140798], [0.140798, 0.130363]], atol=1e-6)
        assert (fit["n"], fit["n_dropped"], fit["format_version"]) == (1297, 93, 1)


def test_every_option_of_fit_has_a_flag_that_reaches_it(senate_csv, senate):
    flags = {parameter.name for parameter in main.commands["fit"].params}
    assert set(inspect.signature(rd.fit).parameters) - flags == {"data"}
    result = rdted(
        "fit", senate_csv, *COLUMNS, "--cutoff", -0.5, "--treatment", "t", "--covariates", "z1,z2",
        "--categorical", "class", "--cluster", "state", "--weights", "w", "--h", "20,25", "--b", 30,
        "--window", "-3,8", "--kernel", "uniform", "--small-sample", "--alpha", 0.1,
        "--where", "year > 1920", "--json",
    )  # fmt: skip
    frame = senate.astype({"class": "category"}).query("year > 1920")
    expected = rd.fit(
        "vote", "margin", -0.5, data=frame, treatment="t", covariates=["z1", "z2", "class"],
        cluster="state", weights="w", h=(20, 25), b=30, window=(-3, 8), kernel="uniform",
        small_sample=True, alpha=0.1,
    )  # fmt: skip
    fit = rd.from_json(result.stdout)
    assert fit.settings == expected.settings
    assert_allclose(fit.band().upper, expected.band().upper, rtol=1e-9)


def test_outputs_and_showing_a_saved_result(senate_csv, tmp_path):
    figure, table, saved = tmp_path / "fit.pdf", tmp_path / "fit.csv", tmp_path / "fit.json"
    saved.write_text(
        rdted("fit", senate_csv, *COLUMNS, "--json", "--plot", figure, "--csv", table).stdout
    )
    assert figure.read_bytes().startswith(b"%PDF")
    assert pd.read_csv(table).estimate[0] == pytest.approx(7.414131)
    assert "positive for margin from -2 to 2" in " ".join(
        rdted("show", saved, "--window", 2).stdout.split()
    )
    assert r"\toprule" in rdted("show", saved, "--table", "latex").stdout
    rdted("report", senate_csv, *COLUMNS, "--out", tmp_path / "report.html")
    assert "senate.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_groups_that_fail_are_reported_beside_the_others(senate, tmp_path):
    senate["era"] = ["=few"] * 2 + [None] * 3 + ["rest"] * (len(senate) - 5)
    senate.to_csv(tmp_path / "eras.csv")
    result = rdted(
        "fit", tmp_path / "eras.csv", *COLUMNS, "--by", "era", "--json",
        "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png",
    )  # fmt: skip
    printed = json.loads(result.stdout)
    failed, fitted = printed["groups"]
    assert (printed["n_failed"], printed["n_ungrouped"]) == (
        1,
        3,
    ) and "no fit for era = =few" in result.stderr
    assert failed["group"] == {"era": "=few"} and "cutoff" in failed["error"]
    assert_allclose(fitted["estimate"], rd.fit("y", "x", data=senate[5:]).estimate)
    assert len(pd.read_csv(tmp_path / "out.csv")) == 3 and (tmp_path / "out.png").exists()


def test_a_date_as_the_running_variable(senate, tmp_path):
    days = senate.x.round()
    senate.assign(day=pd.Timestamp("2020-03-15") + pd.to_timedelta(days, "D")).to_csv(
        tmp_path / "days.csv"
    )
    result = rdted(
        "fit", tmp_path / "days.csv", "--y=y", "--x=day", "--cutoff=2020-03-15", "--json"
    )
    assert_allclose(json.loads(result.stdout)["estimate"], rd.fit(senate.y, days).estimate)


def test_check(senate_csv, tmp_path):
    flags = ["--balance", "z1,z2", "--placebo=-20,20", "--radii", "0,1", "--bins", "3,4"]
    outputs = ["--plot", tmp_path / "c.png", "--csv", tmp_path / "c.csv"]
    printed = json.loads(rdted("check", senate_csv, *COLUMNS, *flags, *outputs, "--json").stdout)
    assert printed["density"]["pvalue"] == pytest.approx(0.381425374) and printed["concerns"] == []
    sizes = {"density": 2, "bins": 7, "balance": 2, "placebo": 2, "donut": 2}
    assert pd.read_csv(tmp_path / "c.csv").check.value_counts().to_dict() == sizes
    text = rdted("check", senate_csv, *COLUMNS, "--h", 0.001).stdout
    assert "p = 0.381" in text and "Too few distinct values" in text


def test_honest_and_its_bound(senate_csv, senate):
    expected = rd.honest("y", "x", data=senate, bound=0.01).effect_set()
    alone = json.loads(rdted("honest", senate_csv, *COLUMNS, "--bound", 0.01, "--json").stdout)
    beside = json.loads(rdted("fit", senate_csv, *COLUMNS, "--bound", 0.01, "--json").stdout)
    assert_allclose(
        [alone["effect"]["pieces"], beside["honest"]["effect"]["pieces"]], [expected] * 2
    )


def test_errors_of_fit_name_the_spreadsheets_row(senate, tmp_path):
    senate.loc[998, "w"] = -1  # the 999th row of data, under a header
    senate.to_csv(tmp_path / "weights.csv", index=False)
    flags = ["--weights=w", "--where=year > 1915"]
    assert (
        "first in row 1000."
        in rdted("fit", tmp_path / "weights.csv", *COLUMNS, *flags, code=2).stderr
    )


def test_applied_designs_from_a_file(senate, tmp_path):
    k, path = (senate.x // 4).astype(int), tmp_path / "applied.csv"
    times = {unit: [str(pd.Period("2001-10", unit) + j) for j in k] for unit in "MQ"}
    senate.assign(**times, limit=senate.year % 3, age=k + senate.year % 3).to_csv(path)
    expected = rd.fit(senate.y, k, fixed_effects=senate.state, at_cutoff="control").estimate_bc
    for x, cutoff in [("M", "2001-10"), ("Q", "2001Q4"), ("age", "limit")]:
        flags = [
            "--y=y",
            "--x",
            x,
            "--cutoff",
            cutoff,
            "--fixed-effects=state",
            "--at-cutoff=control",
        ]
        assert_allclose(
            json.loads(rdted("fit", path, *flags, "--json").stdout)["estimate_bc"], expected
        )
    assert "Across these 3 groups, the test of equal effects" in " ".join(
        rdted("fit", path, *flags, "--by=limit").stdout.split()
    )


@pytest.mark.parametrize("address", ["localhost", "localhost:", "localhost:99999"])
def test_a_coordinator_needs_a_port(address):
    flags = ["--coordinator", address, "--num-processes=2", "--process-id=0"]
    assert "a host and a port" in rdted("simulate", "dgp1", *flags, code=2).stderr


def test_sweep(senate_csv, senate, tmp_path):
    result = rdted(
        "sweep",
        senate_csv,
        *COLUMNS,
        "--h",
        "0.01:20:3",
        "--b",
        30,
        "--json",
        "--plot",
        tmp_path / "s.svg",
    )
    printed = json.loads(result.stdout)
    assert printed["estimate"][0] == [None, None] and "1 of 3 fits failed" in result.stderr
    assert_allclose(printed["cov"][2], rd.fit("y", "x", data=senate, h=20, b=30).cov)
    printed = rdted("sweep", senate_csv, *COLUMNS, "--h=10,20", "--b=20,30,40", "--product").stdout
    assert len(printed.partition("\n\n")[0].splitlines()) == 7


def test_simulate_a_dgp_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import rdted_jax as rd\nfrom rdted_jax.simulation.dgps import NAMED\n"
        "base = NAMED['dgp2']\nmine = rd.DGP(base.draw, base.effect, 'mine', ascending=True)\n"
    )
    printed = json.loads(
        rdted("simulate", f"{tmp_path}/mine.py:mine", "--replications=125", "--json").stdout
    )
    expected = rd.simulate("dgp2", replications=125).table().value
    assert_allclose([row["value"] for row in printed["table"]], expected)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--y", "vot"], "Did you mean 'vote'"),
        (["--y", "state"], "Connecticut"),
        (["--cutoff", "500"], "outside the data"),
        (["--cutoff", "1,5"], "--cutoff must be a number"),
        (["--kernel", "gauss"], "Unknown kernel"),
        (["--h", "wide"], "not a number"),
        (["--h", "0.001"], "Too few distinct values"),
        (["--p", "40"], "above the limit"),
        (["--where", "year > 3000"], "year > 3000"),
        (["--plot", "figure.docx"], ".png"),
        (["--csv", "senate.csv"], "it is the input"),
        (["--csv", "nowhere/out.csv"], "does not exist"),
    ],
)
def test_mistakes_get_one_message(senate_csv, monkeypatch, flags, message):
    monkeypatch.chdir(senate_csv.parent)
    before = senate_csv.read_bytes()
    result = rdted("fit", senate_csv, *COLUMNS, *flags, code=2)
    assert message in result.stderr and result.stdout == ""
    assert senate_csv.read_bytes() == before and len(list(senate_csv.parent.iterdir())) == 1
