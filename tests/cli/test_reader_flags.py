import inspect
import re

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from matdecorr.cli import main


@pytest.mark.parametrize("command", ["fit", "forecast", "backtest"])
def test_every_reader_option_is_a_flag(command):
    flags = {flag.name for flag in main.commands[command].params}
    assert flags >= set(inspect.signature(md.read).parameters)


def test_flags_reach_the_reader(csv, folder):
    lines = [f"0{day}/02/2024;Ж;a;{value}" for day in range(1, 7) for value in ("1,500", "-999")]
    (folder / "odd.csv").write_text("\n".join(["when;r;c;v", *lines]), "cp1251")
    printed = csv(
        "forecast odd.csv --model mean --time when --rows r --cols c --values v --dayfirst "
        "--decimal , --missing -999 --aggregate sum --resample 2D --encoding cp1251"
    )
    assert printed.to_numpy().tolist() == [["2024-02-07", "Ж", "a", 3.0]]


def test_a_sheet_is_chosen_by_number(csv, table):
    with pd.ExcelWriter("book.xlsx") as book:
        table[:15].to_excel(book, sheet_name="first", index=False)
        table[:30].to_excel(book, sheet_name="second", index=False)
    assert set(csv("forecast book.xlsx --model mean --sheet 2")["date"]) == {"2024-01-11"}


@pytest.mark.parametrize(
    ("name", "cells", "empty", "first"),
    [
        ("beijing_hourly", 44, 0, "2017-01-01"),
        ("fama_french_monthly.csv", 100, 0, "2022-01-01"),
        ("tourism_monthly.csv", 304, 0, "2017-01-01"),
        ("retail_monthly.csv.gz", 160, 8, "2019-01-01"),
    ],
)
def test_real_files_need_no_layout_flag(csv, shared, name, cells, empty, first):
    printed = csv("forecast --model ar", shared / "data" / name)
    assert len(printed) == cells
    assert printed["forecast"].isna().sum() == empty
    assert set(printed.iloc[:, 0]) == {first}


def test_a_week_of_beijing_air_in_the_files_units(csv, shared):
    path = shared / "data" / "beijing_air_daily.csv"
    printed = csv(
        "forecast --time date --rows station --transform log --season 365.25 --horizon 7", path
    )
    assert len(printed) == 504
    assert printed["date"].unique().tolist() == [f"2017-03-0{day}" for day in range(1, 8)]
    ratios = printed.groupby("column")["forecast"].median() / pd.read_csv(path).iloc[:, 2:].median()
    assert np.all((ratios > 1 / 3) & (ratios < 3))


def test_new_data_keep_the_saved_models_columns_even_if_one_is_empty(run, csv, table):
    table[:-36].to_csv("past.csv", index=False)
    table[-36:].assign(jam=None).to_csv("new.csv", index=False)
    run("fit past.csv --model mean -o sales.model")
    assert set(csv("forecast sales.model new.csv")["column"]) == {"tea", "jam", "oil"}


def test_header_and_skiprows_count_as_in_pandas(csv, folder):
    lines = ["Title", ",N,S", "date,a,b", "2024-01-01,1,2", "2024-01-02,9,9", "2024-01-02,3,4"]
    (folder / "odd.csv").write_text("\n".join(lines))
    printed = csv("forecast odd.csv --model naive --header 1,2 --skiprows 4,").dropna()
    assert printed.iloc[:, 1:].to_numpy().tolist() == [["N", "a", 3], ["S", "b", 4]]


def test_the_advice_can_be_pasted(run, csv, folder):
    lines = [f"2024-01-0{day},{day},{2 * day}" for day in range(1, 5)]
    (folder / "odd.csv").write_text("\n".join(['date,"sales, net","sales, net"', *lines]))
    message = " ".join(run("forecast odd.csv --model naive", status=2).stderr.split())
    advice = re.search(r"give (--.*) to keep", message)[1]
    assert csv(f"forecast odd.csv --model naive {advice}")["forecast"].tolist() == [4, 8]


def test_quiet_keeps_the_warning_of_a_partial_month(run):
    said = run("forecast old.csv --model mean -q --resample month --aggregate sum").stderr
    assert "only partly covered" in " ".join(said.split())
    assert "note:" not in said


def test_a_model_remembers_that_absent_lines_are_zeros(run, csv, folder):
    lines = ["2024-01-01,jam,2", "2024-01-01,tea,4", "2024-01-04,jam,6", "2024-01-05,jam,1"]
    (folder / "log.csv").write_text("\n".join(["date,item,sold", *lines]))
    (folder / "more.csv").write_text("date,item,sold\n2024-01-06,jam,5\n")
    run("fit log.csv --model naive --absent zero -o log.model")
    run("update log.model more.csv -o log.model")
    assert csv("forecast log.model")["forecast"].tolist() == [5, 0]
    (folder / "later.csv").write_text("date,item,sold\n2024-01-08,tea,7\n")
    said = run("update log.model later.csv -o log.model").stderr
    assert "read as zeros" in " ".join(said.split())
    assert csv("forecast log.model")["forecast"].tolist() == [0, 7]


def test_no_output_goes_among_the_parts_of_a_table(run, table):
    table.to_parquet("parts", partition_cols=["shop"])
    assert "is an input" in run("forecast parts --model mean -o parts/next.csv", status=2).stderr
