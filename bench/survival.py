"""How many streaming runs survive a kill, a full disk or a power cut, at a random moment."""

from bench.tables import markdown
from tests.run import power_cuts
from tests.run.faults import FAULTS, trials


def report(count: int = 50, cuts: int = 500) -> str:
    rows = []
    for fault in FAULTS:
        tally = trials(fault, count)
        rows.append([fault, count, *(tally[key] for key in ("cut short", "opened", "right", "resumed"))])
    for name, scenario in power_cuts.SCENARIOS.items():
        tally = power_cuts.trials(scenario, cuts // len(power_cuts.SCENARIOS))
        counts = (tally[key] for key in ("states", "cut short", "opened", "right", "resumed"))
        rows.append([f"power cut: {name}", *counts])
    return markdown(
        ["fault", "trials", "cut short", "opens", "every frame right", "resumes bit for bit"], rows
    )


if __name__ == "__main__":
    print(report())
