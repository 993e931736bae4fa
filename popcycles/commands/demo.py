import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import Json
from ..printing import note, print_json
from .sweep import regime_counts, tally


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to save.")] = Path("popcycles-demo"),
    as_json: Json = False,
) -> None:
    """Map the lemming-stoat cycle, and fit three models to Greenland and Kluane."""
    import numpy as np

    import ensemble
    import fitting
    from ensemble import models, plot

    from ..parsing import check_plot

    began = time.perf_counter()
    out.mkdir(parents=True, exist_ok=True)
    check_plot(out / "map.png")
    note("Sweeping 10,000 (tau, theta) pairs and making three fits. The first run also compiles.")
    design = ensemble.grid(tau=np.linspace(0.05, 0.5, 100), theta=np.linspace(-0.6, 0.2, 100))
    period: dict[str, Any] = {"free": ["theta"], "probes": ["period"]}
    cases = {
        "greenland": (models.lemming_stoat, "greenland", period),
        "kluane": (models.hare_lynx, "kluane", period),
        "kluane-lcg": (models.kluane_lcg, "kluane", {"free": "all"}),
    }
    # Much of the time goes to compiling, which uses one core, so the jobs run side by side.
    with ThreadPoolExecutor() as pool:
        running = {
            name: pool.submit(fitting.fit, model, target, progress=False, **keywords)
            for name, (model, target, keywords) in cases.items()
        }
        result = ensemble.sweep(models.lemming_stoat, design, warn=False)
        along_tau = ensemble.sweep(models.lemming_stoat, ensemble.grid(tau=design.axes["tau"]))
        ensemble.save(result, out / "sweep.csv")
        plot.save(plot.regime_map(result), out / "map.png")
        plot.save(plot.bifurcation(along_tau), out / "bifurcation.png")
        fits = {name: job.result() for name, job in running.items()}
    for name, fit in fits.items():
        plot.save(fitting.plot.probes(fit), out / f"fit-{name}.png")

    if as_json:
        fitted = {k: f.free | {"matched": f.matched, "total": f.total} for k, f in fits.items()}
        summary = {"members": design.size, "regimes": regime_counts(result), "out": str(out)}
        return print_json(summary | {"fits": fitted})
    print(f"lemming-stoat over {design.size:,} (tau, theta) pairs: {tally(regime_counts(result))}.")
    for fit in fits.values():
        print(f"\n{fit}")
    print(f"\nPictures and the sweep's table are in {out}/ ({time.perf_counter() - began:.0f} s).")
