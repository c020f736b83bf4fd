import re

import pytest

import matdecorr as md
from matdecorr.cli._flags import MODELS


@pytest.mark.parametrize("model", MODELS)
def test_fit_prints_blocks_whichever_the_model(run, model):
    printed = run(f"fit sales.csv --model {model} -o shops.model").stdout
    assert len(re.findall(r"^Blocks: \d+", printed, re.MULTILINE)) == 1
    assert "Warning" not in printed
    assert md.load("shops.model").model == model.replace("paper", "blocks")


def test_a_series_too_short_for_blocks_still_gets_its_model(run, table):
    table[:24].to_csv("short.csv", index=False)
    assert "No blocks could be sought" in run("fit short.csv --model ar -o shops.model").stderr
    assert md.load("shops.model").predict().shape == (1, 3, 3)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--model ar", "Before: the series"),
        ("--model blocks --draw scores", "rank of the pair"),
        ("--model blocks --draw loadings", "north"),
        ("--model ar --draw correlogram", "Cross-correlations"),
        ("--model ar --draw series", "north"),
        ("--model naive --draw residuals", "over that of the last value"),
    ],
)
def test_fit_draws(run, folder, flags, text):
    run(f"fit sales.csv --values tea {flags} --plot out.svg")
    assert text in (folder / "out.svg").read_text()


def test_demo_finds_the_blocks_and_beats_the_baselines(run):
    result = run("demo")
    lines = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines() if line}
    assert lines["found"] == lines["true"]
    baseline = min(float(lines[model][0]) for model in ("mar", "var", "ar", "mean"))
    assert float(lines["blocks"][0]) < baseline
    assert float(lines["auto"][0]) < baseline
    assert result.stderr == ""


def test_demo_writes_a_file_whose_forecast_needs_no_flags(run, csv):
    assert "matdecorr forecast shops.csv" in run("demo -o shops.csv").stdout
    assert len(csv("demo -o - --seed 1")) == 120 * 6
    assert "warning" not in run("forecast shops.csv").stderr
    toys = csv("forecast shops.csv --horizon 12").query("column == 'Toys'")
    by_month = toys.groupby("month")["forecast"].sum()
    assert by_month["2025-12-01"] > 2 * by_month.drop("2025-12-01").mean()
    assert "Give one" in run("demo -o a.csv --plot a.png", status=2).stderr
