"""Reports of the kinds that planners get wrong, against their true values.

`python -m benchmarks.hard_reports COUNT FIRST` also prints each case, with the model if it fails.
"""

from benchmarks import scoring
from benchmarks.hard_cases import hard_case


def tables(count: int = scoring.REPORTS) -> str:
    return scoring.scored(hard_case, count)


if __name__ == "__main__":
    scoring.main(hard_case)
