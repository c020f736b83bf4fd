"""Parquet files as frames."""

import pandas as pd

from matdecorr.io.reading.sources.files import Source, decoding


def parquet_frame(source: Source) -> pd.DataFrame:
    with decoding(source.name, source.kind), source.open() as file:
        return pd.read_parquet(file)
