from pathlib import Path
from typing import Annotated

from typer import Option

from ..options import Covariates, Json, ModelName, Plot, Seed, Settings, Threads
from ..printing import print_json, print_table


def sensitivity(
    model: ModelName,
    method: Annotated[
        str, Option(help="changes (one at a time), ranges, elasticities or sobol.")
    ] = "changes",
    free: Annotated[
        list[str] | None, Option(metavar="A,B=LO:HI", help="The parameters to vary. [default: all]")
    ] = None,
    probes: Annotated[str, Option(metavar="A,B", help="The probes to show.")] = "period,amplitude",
    change: Annotated[float, Option(help="For changes: the share to go either way.")] = 0.5,
    samples: Annotated[int, Option(help="For sobol: more gives narrower intervals.")] = 512,
    log: Annotated[bool, Option("--log", help="For sobol: analyse the probes' logs.")] = False,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a .csv file.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    covariates: Covariates = None,
) -> None:
    """Find which parameters matter to the cycle."""
    import ensemble
    from ensemble import sensitivity as analyses
    from ensemble.definition import require_known
    from ensemble.sweeps import check_output, save_table

    from ..parsing import check_plot, model_and_params, names, ranges

    chosen, params = model_and_params(model, settings, covariates)
    spans, wanted = ranges(free or ["all"], "--free"), names([probes])
    require_known("method", [method], ["changes", "ranges", "elasticities", "sobol"])
    require_known(
        "probe", wanted or [""], [p for p in ensemble.probe_names(chosen)[1:] if p != "repeat"]
    )
    if method in ("changes", "elasticities") and any(spans.values()):
        raise ensemble.InputError(f"The method {method} uses no ranges. Give --free names alone.")
    if out:
        check_output(out, [".csv"])
    check_plot(plot)

    summary, notes, pictures = {"method": method}, [], ensemble.plot
    if method == "changes":
        table = analyses.one_at_a_time(
            chosen, params, free=list(spans), change=change, threads=threads
        )
        figure, shown = pictures.one_at_a_time(table, wanted), table[[*table.columns[:4], *wanted]]
    elif method == "ranges":
        found = analyses.across_ranges(chosen, params, free=spans, threads=threads)
        figure = pictures.across_ranges(found, wanted)
        table = found.to_dataframe().reset_index()[["parameter", "value", *found.data_vars]]
        cycling = table[wanted].where(table.period.notna()).groupby(table.parameter, sort=False)
        shown = cycling.agg(["min", "max"]).set_axis(
            [f"{p} {e}" for p in wanted for e in ("from", "to")], axis=1
        )
        shown = shown.assign(no_cycle=found.period.isnull().sum("position").values).reset_index()
    elif method == "elasticities":
        found = analyses.elasticities(chosen, params, free=list(spans))
        figure, table = pictures.elasticities(found, wanted), found.to_dataframe().reset_index()
        shown = table[table.probe.isin(wanted)]
    else:
        found = analyses.sobol(
            chosen,
            params,
            free=spans,
            probes=wanted,
            samples=samples,
            log=log,
            seed=seed,
            threads=threads,
        )
        figure = pictures.sobol(found)
        shown = table = found.drop_dims("regime").to_dataframe().reset_index()
        counts = found.members.to_series().to_dict()
        summary |= {"regimes": counts, "treatment": found.treatment}
        notes = [
            "",
            "Members: " + ", ".join(f"{n:,} {regime}" for regime, n in counts.items()),
            found.treatment,
        ]

    if out:
        save_table(table, out)
    if plot:
        pictures.save(figure, plot)
    if as_json:
        return print_json(summary | {"rows": table.to_dict("records")})
    print_table([list(shown.columns), *shown.itertuples(index=False)])
    for line in notes:
        print(line)
