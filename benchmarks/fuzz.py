"""Fuzzes the model parser, the data and matrix readers and the OpenQASM reader.

Each input is a valid sample with a few random edits. It must give a result or an `InputError`;
any other exception, any NumPy warning and any input that outlasts its CPU allowance is printed.

    python benchmarks/fuzz.py --seconds 60 --seed 0
"""

import argparse
import io
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import openpyxl

from qopula.language.reading import load, parse
from qopula.qasm.oracle import read_oracle
from qopula_runtime.errors import InputError

CPU_ALLOWANCE = 10

MODELS = [
    b"""model "Title"
let g = 1.05 ^ 2
let v = [0, 1, 2, 3, 4, 5, 6, 7, 8]
risk A ~ lognormal(mean = 100 * g, cv = 0.3, zero = 5%)
risk B ~ discrete(values = v)
risk C ~ student_t(df = 4, loc = -1, scale = 2)
copula t(corr = [[1], [0.5, 1], [0.1, 0.2, 1]], df = 4, repair = true)
total = A + B - layer(C, attach = 50, limit = 200)
report a = var(99.5%)
report b = prob(total > max(A, 400))
report c = diversification(tvar(0.99))
set qubits = 4
""",
    b"""risk A ~ data("clean.csv", column = "Fire", empty = "skip", header = 1)
risk B ~ data("clean.csv", 3, decimal = ".", totals = keep, delimiter = ",")
copula frank(tau = data, survival = true)
report a = allocation(90%)
""",
    b"""risk A ~ negbinomial(mean = 5, sd = 4)
risk B ~ gamma(shape = 2, rate = 3)
copula gumbel(theta = 1.5)
report a = mean(sqrt(B) / exp(A))
set tolerance = 1%
""",
]
TABLES = [
    b"Date,Fire,Flood\n2025-01-31,1200.5,3\n2025-02-28,800.25,1\n2025-03-31,7,9\n",
    "Schäden;;\r\n\r\nMonat;Fire;Flood\r\n1;1.200,50 €;5%\r\n2;(800,25);\r\nSumme;400,25;".encode(),
    b'Fire\n"$1,200.50"\n17\n\n1e3\n',
]
MATRICES = [
    b",A,B,C\nA,1,0.25,-0.5\nB,0.25,1,0.125\nC,-0.5,0.125,1\n",
    b"C;B;A\n1\n0,5;1\n25%;0;1\n",
    b"0.25\n0.5,0.1\n",
]
CIRCUITS = [
    b"""OPENQASM 3.0;
include "stdgates.inc";
const int n = 2;
gate mix(a) p, q { ry(a / 2) p; cx p, q; }
qubit[3] loss;
qubit work;
for int i in [0:n] { h loss[i]; }
ctrl @ inv @ mix(pi / 3) loss[0], loss[1], work;
pow(2) @ rz(0.1) loss;
""",
]
NUMBERS = [b"0", b"-1", b"1e308", b"1e-308", b"99999999999", b"0.5", b"1", b"40"]
NOISE = [
    *NUMBERS,
    *(b"1,234", b"nan", b"data", b"total"),
    *(character.encode() for character in "()[]{},;=~\"'#%^-/.@:\t\n\r\0 é€\u2212\u201c\ufeff"),
    b"\xff",
]


class Hang(BaseException):
    """An input outlasted its CPU allowance."""


def mutate(sample: bytes, rng: random.Random) -> bytes:
    pieces = re.findall(rb"[\w.]+|.", sample, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at = rng.randrange(len(pieces) + 1)
        other = rng.choice(NOISE if rng.random() < 0.6 or not pieces else pieces)
        match rng.randrange(8):
            case 0:
                del pieces[at : at + rng.choice([1, 1, 2, 10, 1000])]
            case 1:
                pieces.insert(at, other * rng.choice([1, 1, 1, 2, 300]))
            case 2:
                pieces[at:at] = pieces[at : at + rng.randrange(20)]
            case 3 | 4 | 5 if numbers := [
                i for i, piece in enumerate(pieces) if piece[:1].isdigit()
            ]:
                pieces[rng.choice(numbers)] = rng.choice(NUMBERS)
            case _:
                pieces[at : at + 1] = [other]
    return b"".join(pieces)


def mutated_workbook(rng: random.Random) -> bytes:
    book, clean, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["Date", "Fire"], ["x", 1.5], ["y", "2,5"]):
        book.worksheets[0].append(row)
    book.save(clean)
    with zipfile.ZipFile(clean) as source, zipfile.ZipFile(result, "w") as target:
        victim = rng.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 10])
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, mutate(part, rng) if name == victim else part)
    return result.getvalue()


def main() -> int:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seconds", type=float, default=60, help="of CPU time")
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    rng = random.Random(arguments.seed)

    def give_up(*_: object) -> None:
        raise Hang

    signal.signal(signal.SIGVTALRM, give_up)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "clean.csv").write_bytes(TABLES[0])
        return fuzz(folder / "input", rng, arguments.seconds)


def fuzz(file: Path, rng: random.Random, seconds: float) -> int:
    def model(text: str) -> object:
        return parse(f"{text}\nreport r = mean(total)", directory=file.parent)

    def column() -> object:
        choice = rng.choice(["", ', "Fire"', ", 2", ', "Fire", empty = zero, totals = skip'])
        return model(f'risk A ~ data("input"{choice})')

    def matrix() -> object:
        risks = "".join(f"risk {name} ~ normal(0, 1)\n" for name in "ABC")
        return model(risks + 'copula gaussian(corr = "input")')

    def circuit() -> object:
        return read_oracle(file.read_text("utf-8", "replace"))

    def edited(samples: list[bytes]) -> Callable[[], bytes]:
        return lambda: mutate(rng.choice(samples), rng)

    targets = {
        "model": (edited(MODELS), lambda: load(file)),
        "data": (edited(TABLES), column),
        "workbook": (lambda: mutated_workbook(rng), column),
        "matrix": (edited(MATRICES), matrix),
        "qasm": (edited(CIRCUITS), circuit),
    }
    counts: Counter[tuple[str, str]] = Counter()
    spent = dict.fromkeys(targets, 0.0)
    seen = set()
    while sum(spent.values()) < seconds:
        target, start = min(spent, key=spent.__getitem__), time.process_time()
        make, read = targets[target]
        file.write_bytes(content := make())
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_ALLOWANCE)
        try:
            read()
            counts[target, "read"] += 1
        except InputError as error:
            counts[target, "refused" if str(error) else "failed"] += 1
        except (Exception, Hang) as error:
            counts[target, "failed"] += 1
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (frame.filename, frame.lineno) not in seen:
                seen.add((frame.filename, frame.lineno))
                print(f"{target}: {content[:1000]!r}\n{traceback.format_exc(-3)}")
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        spent[target] += time.process_time() - start
    for target in targets:
        tally = (f"{counts[target, kind]:,} {kind}" for kind in ("read", "refused", "failed"))
        print(f"{target}: {', '.join(tally)}")
    return int(any(kind == "failed" for _, kind in counts))


if __name__ == "__main__":
    sys.exit(main())
