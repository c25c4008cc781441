"""`loans(...)` in the language."""

import pickle

import numpy as np
import pytest

import qopula
from qopula_runtime.errors import InputError

BOOK = """Id,Sector,EAD,PD,LGD,Rho
1,Shops,100,0.01,0.5,0.1
2,Farms,200,0.02,0.4,0.2
3,Mines,50,1,0.2,0.3
4, shops ,300,0,0.9,0
5,Mines,400,0.05,1,1
"""
USUAL = 'exposure = "EAD", pd = "PD", lgd = "LGD", rho = 0.2'
BY_SECTOR = f'{USUAL}, sector = "Sector"'
MATRIX = np.array([[1, 0.2, 0.4], [0.2, 1, 0.6], [0.4, 0.6, 1]])


@pytest.fixture
def loans(tmp_path):
    def read(arguments, book=BOOK, matrix=""):
        (tmp_path / "book.csv").write_text(book)
        (tmp_path / "rho.csv").write_text(matrix)
        text = f'risk Credit ~ loans("book.csv", {arguments})\nreport v = var(99%)'
        (tmp_path / "model.risk").write_text(text)
        return qopula.load(tmp_path / "model.risk").risks[0].marginal

    return read


def test_columns_and_numbers_give_the_loans(loans):
    law = pickle.loads(pickle.dumps(loans('"EAD", "PD", "LGD", "Rho"')))
    assert (law.mean, law.support) == (pytest.approx(0.5 + 1.6 + 10 + 20), (10, 540))
    assert law.book.rho.tolist() == [1, 0.2, 0.1]
    assert (law.origin.file, law.origin.rows, law.has_cdf) == ("book.csv", 5, False)
    assert loans("exposure = 2, pd = 10%, rho = 0").mean == pytest.approx(1)
    assert loans('exposure = "EAD"').mean == pytest.approx(1 + 4 + 50 + 20)


def test_a_filter_a_zero_and_a_book_without_risk(loans):
    assert loans(f'{USUAL}, where = "Sector = mines and EAD > 60"').mean == pytest.approx(20)
    assert loans(f"{USUAL}, zero = 25%").mean == pytest.approx(0.75 * 32.1)
    assert loans('exposure = "EAD", pd = 1, rho = 0.2').support == (1050, 1050)
    assert loans('exposure = "EAD", pd = 0, rho = 0.2').support == (0, 0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("0.3", 0.3 + 0.7 * np.eye(3)),
        ("[[1, 0.2, 0.4], [0.2, 1, 0.6], [0.4, 0.6, 1]]", MATRIX),
        ('"rho.csv"', MATRIX),
    ],
)
def test_sectors_are_in_alphabetical_order_or_labelled(loans, given, expected):
    labelled = ",Shops,Ships,Mines,Farms\nShops,1\nShips,0,1\nMines,0.6,0,1\nFarms,0.4,0,0.2,1\n"
    law = loans(f"{BY_SECTOR}, sector_rho = {given}", matrix=labelled)
    assert law.loadings @ law.loadings.T == pytest.approx(expected)
    assert dict(zip(law.book.amounts, law.book.sectors, strict=True)) == {80: 0, 400: 1, 50: 2}


def test_its_source_reads_the_same_book_from_anywhere(loans):
    book = BOOK.replace(",", ";").replace(".", ",")
    law = loans(f'{BY_SECTOR}, sector_rho = 0.3, decimal = ",", where = "EAD < 350"', book)
    again = qopula.parse(f"risk A ~ {law.source()}\nreport v = var(99%)").risks[0].marginal
    assert again.source() == law.source()
    assert again.mean == pytest.approx(12.1)


@pytest.mark.parametrize(
    ("arguments", "old", "new", "message"),
    [
        (USUAL, "0.02", "2", r"probability must lie between 0 and 1.*line 3.*2% or 0\.02"),
        (USUAL, "300", "-300", "exposure cannot be negative.*line 5.*EAD >= 0"),
        (USUAL, "0.9", "90", "loss given default must lie.*line 5.*90%"),
        ('"EAD", "PD", rho = "Rho"', ",0.3", ",-0.3", "`rho` cannot be negative.*line 4"),
        ('"EAD", pd = 2, rho = 0.2', "", "", "between 0 and 1, not 2.*write 2%"),
        ('"EAD", "PD", rho = -0.1', "", "", "between 0 and 1, not -0.1"),
        ('"EAD", pd = "EAD", rho = 0', "100", "1000", "line 2.*names the right column"),
        (f'{USUAL}, where = "Sector = Banks"', "", "", "no row"),
        (BY_SECTOR, "", "", "3 sectors.*needs `sector_rho`.*independent"),
        (f"{USUAL}, sector_rho = 0.5", "", "", "there are none.*sector = "),
        (f"{BY_SECTOR}, sector_rho = 50", "", "", "between -1 and 1.*50%"),
        (f"{BY_SECTOR}, sector_rho = -0.9", "", "", "3 sectors cannot share.*-0.5"),
        (f"{BY_SECTOR}, sector_rho = [0.1, 0.2]", "", "", "list of rows"),
        (f"{BY_SECTOR}, sector_rho = [[1, 0], [0, 1]]", "", "", "3 sectors.*`Farms`, `Mines`"),
        (f'{BY_SECTOR}, sector_rho = "rho.csv"', "", "", "no label `Mines`.*line 4"),
    ],
)
def test_mistakes_name_their_line_and_their_fix(loans, arguments, old, new, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        loans(arguments, BOOK.replace(old, new), ",Farms,Shops\nFarms,1,0.5\nShops,0.5,1\n")
