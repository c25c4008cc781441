"""Reruns the benchmarks beside their peers, and prints the tables of docs/performance.md."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
import traceback
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/performance.md"

QUICK: dict[str, dict[str, object]] = {
    "ten_risks": {"seeds": 1},
    "precision": {"quick": True},
    "methods": {"quick": True},
    "ordinary_models": {"count": 2},
    "scaling": {"quick": True},
    "first_stage": {"seeds": 2},
    "estimator_queries": {"count": 40},
    "against_qiskit": {"quick": True},
    "credit_risk": {"quick": True},
    "against_qualtran": {},
    "hard_reports": {"count": 8},
    "rare_reports": {"count": 6},
    "against_aggregate": {"quick": True},
    "run_time": {"quick": True},
    "embedded_speed": {},
    "portfolio_size": {"quick": True},
    "random_models": {"count": 2},
    "data_size": {"quick": True},
}
"""Each benchmark's module, and the arguments that make its `tables` brief."""


def replaced(page: str, name: str, tables: str) -> str:
    """The page, with `tables` between the markers of the benchmark `name`."""
    before, opening, rest = page.partition(f"<!-- begin {name} -->")
    _, closing, after = rest.partition(f"<!-- end {name} -->")
    if not closing:
        raise ValueError(f"{PAGE.name} lacks `<!-- begin {name} -->` or `<!-- end {name} -->`")
    return f"{before}{opening}\n{tables}\n{closing}{after}"


def machine() -> str:
    details = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", details.read_text()) if details.exists() else []
    processor = names[0] if names else platform.processor() or platform.machine()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, Python {platform.python_version()}"
    )


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(QUICK)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="also put the tables in the page")
    mode.add_argument("--quick", action="store_true", help="run reduced sizes")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in QUICK:
            parser.error(f"there is no benchmark `{name}`; choose from {', '.join(QUICK)}")
    return arguments


def main() -> int:
    """A benchmark that fails leaves its old tables in place, and the others still run."""
    arguments, failed = _arguments(), []
    for name in arguments.names or QUICK:
        try:
            module = import_module(f"benchmarks.{name}")
            tables = module.tables(**(QUICK[name] if arguments.quick else {}))
            if tables.startswith("Not compared"):
                raise ImportError(tables)
        except ImportError as missing:
            print(f'{name}: {missing}\nPeers: pip install -e ".[dev,bench]"', file=sys.stderr)
            failed.append(name)
            continue
        except Exception:
            traceback.print_exc()
            failed.append(name)
            continue
        tables += f"\n\n`python -m benchmarks {name}`, on {machine()}."
        print(f"## {name}\n\n{tables}\n", flush=True)
        if arguments.write:
            PAGE.write_text(replaced(PAGE.read_text("utf-8"), name, tables), "utf-8")
    if failed:
        print(f"Not measured: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
