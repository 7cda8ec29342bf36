import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of real tables and oracles beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        reason = "needs the real tables and oracles in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def wmt23(shared):
    return pd.read_csv(shared / "data" / "wmt23_zh_en.csv.gz")


@pytest.fixture(scope="session")
def mmlu_pro(shared):
    return pd.read_csv(shared / "data" / "mmlu_pro.csv.gz")


@pytest.fixture(scope="session")
def mmlu_redux(shared):
    return pd.read_csv(shared / "data" / "mmlu_redux.csv.gz")
