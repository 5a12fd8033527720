"""How many streaming runs survive a kill, or a full disk, at a random moment."""

from bench.tables import markdown
from tests.run.faults import FAULTS, trials


def report(count: int = 50) -> str:
    rows = []
    for fault in FAULTS:
        tally = trials(fault, count)
        rows.append([fault, count, *(tally[key] for key in ("cut short", "opened", "right", "resumed"))])
    return markdown(
        ["fault", "trials", "cut short", "opens", "every frame right", "resumes bit for bit"], rows
    )


if __name__ == "__main__":
    print(report())
