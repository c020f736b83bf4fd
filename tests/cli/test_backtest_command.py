import pandas as pd
from numpy.testing import assert_allclose

import matdecorr as md
from matdecorr import forecasting
from matdecorr.cli import _backtest
from matdecorr.cli._flags import MODELS


def test_compares_every_model_of_the_library_and_the_papers(run):
    _, header, *lines = run("backtest sales.csv --test-size 8").stdout.splitlines()
    assert {"mse", "regret", "coverage"} < set(header.split())
    assert {line.split()[0] for line in lines} == {*forecasting.forecaster.MODELS, "paper"}


def test_the_table_is_the_librarys(run, csv, folder):
    line = "backtest sales.csv --model ar --model mean --test-size 9 --horizon 2 --level 0.5"
    printed = csv(f"{line} --no-refit -o -").set_index(["model", "step"])
    expected = md.backtest(md.read("sales.csv"), ["ar", "mean"], 9, 2, refit=False, level=0.5)
    assert list(printed) == ["mse", "sd", "regret", "adjusted_ratio", "coverage"]
    assert_allclose(printed, expected.table)
    assert "50% intervals" in run(f"{line} --no-refit -o out.csv --plot out.png").stdout
    assert pd.read_csv("out.csv", index_col=[0, 1]).equals(printed)
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")


def test_coarser_and_finer_segmentations_are_models_of_their_own(csv):
    printed = csv(
        "backtest sales.csv --test-size 3 --model paper --model mean -o - "
        "--extra-groups -1 --extra-groups 1"
    )
    assert printed["model"].tolist() == ["paper", "paper-1", "paper+1", "mean"]
    assert printed["mse"].is_unique


def test_models_that_cannot_be_fitted_are_left_out_unless_named(run, table):
    table[:36].to_csv("short.csv", index=False)
    result = run("backtest short.csv --test-size 2")
    assert "warning: Left out blocks, paper, tspca. The series is too short" in result.stderr
    assert "mean" in result.stdout
    named = run("backtest short.csv --test-size 2 --model ar --model blocks", status=2)
    assert "too short" in named.stderr


def test_costly_models_are_left_out(run, monkeypatch):
    monkeypatch.setattr(_backtest, "_MOST_CELLS", dict.fromkeys(MODELS[:-1], 8))
    result = run("backtest sales.csv --test-size 2")
    assert "Left out as too slow for 9 cells: auto, blocks" in result.stderr
    assert len(result.stdout.splitlines()) == 3


def test_a_warning_names_its_model_unless_it_is_about_all(run, table):
    table[:60].drop(index=7).to_csv("gap.csv", index=False)
    result = run("backtest gap.csv -q --test-size 2 --model var --model mean --order 3")
    about_all, about_one = result.stderr.splitlines()
    assert about_all.startswith("warning: 3 of 162 values")
    assert about_one.startswith("warning: var: ")
    assert about_one.endswith("Use --order auto.")
