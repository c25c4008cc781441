"""Reports that owe much to a rare large loss, against their true values.

`python -m benchmarks.rare_reports COUNT FIRST` also prints each case, with the model if it fails.
"""

from benchmarks import scoring
from benchmarks.rare_cases import rare_case


def tables(count: int = scoring.REPORTS) -> str:
    return scoring.scored(rare_case, count)


if __name__ == "__main__":
    scoring.main(rare_case)
