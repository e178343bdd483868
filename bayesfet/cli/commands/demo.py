from bayesfet.cli.commands.fit import run
from bayesfet.cli.options import Method, OutFolder, Report, Seed


def demo(out: OutFolder, method: Method = None, seed: Seed = None, report: Report = True) -> None:
    """Simulate a small data set and fit it."""
    from bayesfet.dc.description import describe
    from bayesfet.simulation import DEMO_CARD, demo_measurements

    truth = ", ".join(f"{name}={value:g}" for name, value in DEMO_CARD.items())
    description = describe(demo_measurements(abs(seed or 0)), method=method, seed=seed)
    description.notes.append(f"the data are simulated, from the EKV card {truth}")
    run(description, out, report)
