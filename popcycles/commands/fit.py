from typing import Annotated

from typer import Option

from ..options import Json, ModelName, Plot, Seed, Settings, Threads
from ..printing import print_json


def fit(
    model: ModelName,
    target: Annotated[str, Option(help="greenland, kluane, or a .toml file of ranges.")],
    free: Annotated[
        list[str], Option(metavar="A,B=LO:HI|all", help="The parameters to fit, with any ranges.")
    ],
    probes: Annotated[list[str] | None, Option(metavar="A,B", help="Fit only these.")] = None,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the parameters that bring a model's cycle nearest to field observations."""
    import fitting

    from ..parsing import check_plot, model_and_params, names, ranges

    chosen, params = model_and_params(model, settings)
    check_plot(plot)
    result = fitting.fit(
        chosen,
        target,
        free=ranges(free, "--free"),
        params=params,
        probes=names(probes) if probes else None,
        seed=seed,
        threads=threads,
    )
    if plot:
        fitting.plot.save(fitting.plot.probes(result), plot)
    if as_json:
        fields = ("params", "probes", "matched", "total", "free", "hits", "ranges", "distance")
        print_json({name: getattr(result, name) for name in fields})
    else:
        print(result)
