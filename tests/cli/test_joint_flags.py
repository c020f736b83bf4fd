"""--sum-over, --paths and --given."""

import numpy as np
import pandas as pd
import pytest

import matdecorr as md

ZONES = {"east": "=coast", "north": "hills", "south": "=coast"}


@pytest.fixture
def model():
    return md.Forecaster("ar").fit(md.read("old.csv", quiet=True))


def test_sums_drop_their_columns(csv, model):
    found = csv("forecast old.csv --model ar --horizon 2 --sum-over shop --level 0.8")
    assert list(found) == ["date", "column", "forecast", "lower", "upper"]
    expected = model.predict_interval(2, 0.8, sum_over="rows")[1]
    np.testing.assert_allclose(found["upper"], np.ravel(expected))
    found = csv("forecast old.csv --model ar --horizon 2 --sum-over rows,columns --sum-over time")
    assert found.to_dict("list") == {"forecast": [pytest.approx(float(model.predict(2).sum()))]}


@pytest.mark.parametrize("layout", ["wide", "numbers", "long", "across", "saved"])
def test_a_column_of_the_file_gives_the_groups(run, csv, table, model, layout):
    zones = {"east": 1, "north": 2, "south": 1} if layout == "numbers" else ZONES
    frame = table[:300].assign(zone=table["shop"].map(zones))
    if layout in ("long", "across"):
        frame = frame.melt(["date", "zone", "shop"], var_name="good")
    if layout == "across":
        frame = frame.pivot(index=["zone", "shop", "good"], columns="date", values="value")
    frame.to_csv("zones.csv", index=layout == "across")
    source = "zones.csv --model ar"
    if layout == "saved":
        run("fit old.csv --model ar -o model")
        source = "model zones.csv"
    found = csv(f"forecast {source} --sum-over zone,columns")
    assert found["zone"].tolist() == ([1, 2] if layout == "numbers" else ["'=coast", "hills"])
    expected = model.predict(1, sum_over=[{"shop": ZONES}, "columns"])
    np.testing.assert_allclose(found["forecast"], expected[0])


def test_paths_have_a_line_for_each_value_and_repeat(csv, model):
    found = csv("forecast old.csv --model ar --horizon 2 --paths 4")
    assert list(found) == ["path", "date", "shop", "column", "value"]
    expected = model.simulate(2, 4, seed=0).to_series()
    np.testing.assert_allclose(found["value"], expected)
    assert found["shop"].tolist() == expected.index.get_level_values("shop").tolist()
    assert not found.equals(csv("forecast old.csv --model ar --horizon 2 --paths 4 --seed 1"))


@pytest.mark.parametrize(
    ("lines", "goods"),
    [([300, 302], ["tea", "jam", "oil"]), ([304], ["jam"]), ([300, 306], ["oil"])],
)
def test_given_values_may_be_a_few_lines(csv, table, model, lines, goods):
    table.loc[lines, ["date", "shop", *goods]].to_csv("known.csv", index=False)
    found = csv("forecast old.csv --model ar --horizon 3 --given known.csv")
    given = table[300:309].copy()
    given[["tea", "jam", "oil"]] = np.nan
    given.loc[lines, goods] = table.loc[lines, goods]
    expected = model.predict(3, given=given[["tea", "jam", "oil"]].to_numpy().reshape(3, 3, 3))
    np.testing.assert_allclose(found["forecast"], np.ravel(expected))


def test_empty_cells_are_left_out_on_request(run, csv, table):
    table.assign(tea=table["tea"].where(table["shop"] != "east")).to_csv("gaps.csv", index=False)
    line = "forecast gaps.csv --model mean"
    assert "add --skip-empty" in run(f"{line} --sum-over rows", status=2).stderr
    found = csv(f"{line} --sum-over rows --skip-empty")
    np.testing.assert_allclose(
        found["forecast"], csv(line).groupby("column", sort=False)["forecast"].sum()
    )


def test_a_total_is_drawn_and_backtested(run, folder):
    run("forecast old.csv --model ar --horizon 5 --sum-over rows,columns --plot total.png")
    assert (folder / "total.png").stat().st_size
    result = run("backtest sales.csv --model ar --test-size 5 --sum-over columns --by row -o b.csv")
    assert "error of sums over column" in result.stdout
    assert pd.read_csv("b.csv")["shop"].tolist() == ["east", "north", "south"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sum-over zone", "--sum-over has 'zone', which is no axis"),
        ("--sum-over tea", "'tea' puts neither the rows nor the columns in groups"),
        ("--sum-over time --plot a.png", "cannot show sums over time"),
        ("--given new.csv", "need a longer --horizon"),
        ("--given old.csv", "--given has values at time 2024-01-01"),
        ("--given new.csv -o new.csv", "it is an input"),
        ("--paths 5 --level 0.9", "Give one of them"),
        ("--paths 99999999999", "Lower --paths"),
        ("--seed 1", "--seed only changes"),
        ("--skip-empty", "--skip-empty only changes"),
    ],
)
def test_mistakes_are_told_in_flags(run, flags, message):
    assert message in run(f"forecast old.csv --model mean {flags}", status=2).stderr
