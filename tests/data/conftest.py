from functools import partial

import pytest

from support.tables import read_table


@pytest.fixture(scope="session")
def read_any(tmp_path_factory):
    return partial(read_table, tmp_path_factory.mktemp("tables") / "claims")
