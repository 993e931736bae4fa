import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

from typer import Option

from ..options import Json
from ..printing import note, print_json
from .sweep import regime_counts, tally


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to save.")] = Path("popcycles-demo"),
    as_json: Json = False,
) -> None:
    """Map the lemming-stoat cycle, and fit theta to Greenland and Kluane. About a minute."""
    import numpy as np

    import ensemble
    import fitting
    from ensemble import models, plot

    from ..parsing import check_plot

    began = time.perf_counter()
    out.mkdir(parents=True, exist_ok=True)
    check_plot(out / "map.png")
    note("Sweeping 10,000 (tau, theta) pairs and fitting theta. The first run also compiles.")
    design = ensemble.grid(tau=np.linspace(0.05, 0.5, 100), theta=np.linspace(-0.6, 0.2, 100))
    cases = {"greenland": models.lemming_stoat, "kluane": models.hare_lynx}
    # Much of the time goes to compiling, which uses one core, so the three jobs run side by side.
    with ThreadPoolExecutor() as pool:
        running = {
            target: pool.submit(fitting.fit, model, target, free=["theta"], progress=False)
            for target, model in cases.items()
        }
        result = ensemble.sweep(models.lemming_stoat, design)
        along_tau = ensemble.sweep(models.lemming_stoat, ensemble.grid(tau=design.axes["tau"]))
        ensemble.save(result, out / "sweep.csv")
        plot.save(plot.regime_map(result), out / "map.png")
        plot.save(plot.bifurcation(along_tau), out / "bifurcation.png")
        fits = {target: job.result() for target, job in running.items()}
    for target, fit in fits.items():
        plot.save(fitting.plot.probes(fit), out / f"fit-{target}.png")

    if as_json:
        fitted = {k: f.free | {"matched": f.matched, "total": f.total} for k, f in fits.items()}
        summary = {"members": design.size, "regimes": regime_counts(result), "out": str(out)}
        return print_json(summary | {"fits": fitted})
    print(f"lemming-stoat over {design.size:,} (tau, theta) pairs: {tally(regime_counts(result))}.")
    for fit in fits.values():
        print(f"\n{fit}")
    print(f"\nPictures and the sweep's table are in {out}/ ({time.perf_counter() - began:.0f} s).")
