import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import matdecorr as md


def test_prints_the_librarys_forecasts_and_intervals_with_their_labels(csv):
    printed = csv(
        "forecast sales.csv --model ar --order 2 --transform log --season 7,30.5 --difference 1 "
        "--horizon 2 --level 0.8"
    )
    model = md.Forecaster("ar", None, 2, "log", (7, 30.5), 1).fit(md.read("sales.csv"))
    assert list(printed) == ["date", "shop", "column", "forecast", "lower", "upper"]
    assert printed["date"].tolist() == ["2024-04-30"] * 9 + ["2024-05-01"] * 9
    assert printed.iloc[5, 1:3].tolist() == ["north", "oil"]
    expected = [model.predict(2), *model.predict_interval(2, 0.8)]
    assert_allclose(printed.iloc[:, 3:].T, np.reshape(expected, (3, -1)))


@pytest.mark.filterwarnings("ignore:The eigen-gap")
def test_paper_is_the_papers_forecaster(csv):
    model = md.Forecaster("blocks", md.Decorrelator("eigen"), 1)
    printed = csv("forecast sales.csv --model paper")
    assert printed.equals(csv("forecast sales.csv --model blocks --method eigen --order 1"))
    expected = model.fit(md.read("sales.csv")).predict()
    assert_allclose(printed["forecast"], np.ravel(expected))


def test_notes_go_to_standard_error_unless_quiet(run):
    told, quiet = run("forecast sales.csv --model ar"), run("forecast sales.csv --model ar -q")
    assert "note: time from 'date'; rows from 'shop'" in told.stderr
    assert (quiet.stderr, quiet.stdout) == ("", told.stdout)


@pytest.mark.parametrize("refit", [False, True])
def test_continues_a_saved_model_and_leaves_its_file_alone(run, csv, folder, refit):
    run("fit old.csv --model ar -o shops.model")
    saved = (folder / "shops.model").read_bytes()
    model = md.Forecaster("ar").fit(md.read("old.csv"))
    assert_allclose(csv("forecast shops.model")["forecast"], np.ravel(model.predict()))
    printed = csv("forecast shops.model new.csv" + " --refit" * refit)
    assert set(printed["date"]) == {"2024-04-30"}
    model.update(md.read("new.csv"), refit)
    assert_allclose(printed["forecast"], np.ravel(model.predict()))
    assert (folder / "shops.model").read_bytes() == saved


@pytest.mark.parametrize(("days", "flag", "refits"), [(2, "", 0), (2, "--refit", 1), (20, "", 1)])
def test_a_saved_default_refits_when_due_or_told(run, csv, table, days, flag, refits):
    table[300 : 300 + 3 * days].to_csv("more.csv", index=False)
    run("fit old.csv -o shops.model")
    model = md.load("shops.model").update(md.read("more.csv"), bool(refits))
    printed = csv(f"forecast shops.model more.csv {flag}")
    assert_allclose(printed["forecast"], np.ravel(model.predict()))


@pytest.mark.parametrize(
    ("flag", "bounds"),
    [
        ("", "auto"),
        ("--bounds -5 50.5", (-5, 50.5)),
        ("--bounds 0 none", (0, None)),
        ("--bounds none none", (None, None)),
    ],
)
def test_bounds_are_saved_with_the_model(run, flag, bounds):
    run(f"fit sales.csv --model mean {flag} -o shops.model")
    assert md.load("shops.model").bounds == bounds
    assert "--bounds cannot change" in run("forecast shops.model --bounds 0 9", status=2).stderr


@pytest.mark.parametrize("model", ["auto", "ar"])
def test_forecasts_and_intervals_keep_to_the_bounds(run, csv, model):
    line = f"forecast sales.csv --model {model} --level 0.99 --bounds 49.5 50.5"
    printed = csv(line)[["forecast", "lower", "upper"]].to_numpy()
    assert (printed.min(), printed.max()) == (49.5, 50.5)
    assert "values outside --bounds" in run(line).stderr


@pytest.mark.parametrize("words", ["0", "0 high", "5 1", "1 1", "nan none"])
def test_bad_bounds_are_refused(run, words):
    assert "--bounds" in run(f"forecast sales.csv --bounds {words}", status=2).stderr


def test_a_saved_model_takes_the_whole_file_again_or_some_of_its_columns(run, csv):
    run("fit old.csv --model ar -o shops.model")
    expected = csv("forecast shops.model new.csv")
    pd.testing.assert_frame_equal(csv("forecast shops.model sales.csv"), expected)
    printed, is_tea = csv("forecast shops.model new.csv --values tea"), expected["column"] == "tea"
    assert printed.iloc[:, :3].equals(expected.iloc[:, :3])
    assert_allclose(printed["forecast"][is_tea], expected["forecast"][is_tea])


def test_continues_a_table_that_has_no_times(run, csv, table):
    table[["tea", "jam"]][:50].to_csv("first.csv", index=False)
    table[["tea", "jam"]][50:53].to_csv("more.csv", index=False)
    run("fit first.csv --model ar -o plain.model")
    assert csv("forecast plain.model more.csv -q")["time"].tolist() == [53, 53]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", pd.read_csv),
        ("out.tsv.gz", pd.read_table),
        ("out.xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("out.parquet", pd.read_parquet),
    ],
)
def test_a_file_holds_what_would_be_printed(run, csv, name, read):
    assert run("forecast sales.csv --model mean -o", name).stdout == ""
    written = read(name).astype({"date": str})
    pd.testing.assert_frame_equal(written, csv("forecast sales.csv --model mean"))


def test_labels_never_become_formulas(run, csv, table):
    from openpyxl import load_workbook

    odd = table.replace({"east": "=1+1", "north": "-5", "south": "@home"})
    odd.rename(columns={"tea": "+tea", "shop": "=shop"}).to_csv("odd.csv", index=False)
    printed = csv("forecast odd.csv --model mean")
    assert set(printed["'=shop"]) == {"'=1+1", "-5", "'@home"}
    assert "'+tea" in set(printed["column"])
    run("forecast odd.csv --model mean -o odd.xlsx")
    shops = load_workbook("odd.xlsx").active["B"]
    assert {cell.value for cell in shops} == {"=shop", "=1+1", "-5", "@home"}
    assert {cell.data_type for cell in shops} == {"s"}


def test_a_label_column_called_forecast_is_kept(csv, table):
    table.rename(columns={"shop": "forecast"}).to_csv("clash.csv", index=False)
    printed = csv("forecast clash.csv --model mean")
    assert list(printed) == ["date", "forecast_label", "column", "forecast"]


def test_draws_beside_the_table(csv, folder):
    printed = csv("forecast sales.csv --model mean --values tea --plot out.svg")
    assert list(printed) == ["date", "shop", "column", "forecast"]
    assert "Forecasts with 90% intervals" in (folder / "out.svg").read_text()


@pytest.mark.parametrize(("word", "value"), [(None, "auto"), ("auto", "auto"), ("none", None)])
def test_auto_and_none_as_transform_and_season(run, word, value):
    flags = f"--transform {word} --season {word}" if word else ""
    run(f"fit sales.csv --model mean {flags} -o shops.model")
    saved = md.load("shops.model")
    assert (saved.transform, saved.season) == (value, value)
    assert "stand alone" in run("forecast sales.csv --season 7,none", status=2).stderr
