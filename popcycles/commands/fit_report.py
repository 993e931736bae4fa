"""What `popcycles fit` prints and draws, for each kind of result."""

from typing import Any

from ..printing import print_json, print_table

_FIELDS = {
    "Fit": "probes matched total hits ranges distance",
    "DataFit": "loss n aicc intervals explained note loglik",
    "LikelihoodFit": "loss n aicc intervals note loglik loglik_error",
    "SyntheticFit": "intervals observed note loglik loglik_error p_value",
}


def picture_of(result: Any) -> Any:
    import fitting

    if isinstance(result, fitting.Fit | fitting.SyntheticFit):
        return fitting.plot.probes(result)
    if isinstance(result, fitting.DataFit | fitting.LikelihoodFit):
        return fitting.plot.data(result)
    return fitting.plot.pairs(result)


def report(result: Any, family: dict[str, Any], as_json: bool) -> None:
    if (fields := _FIELDS.get(type(result).__name__)) is None:
        return _report_posterior(result, as_json)
    if as_json:
        found = {x: getattr(result, x) for x in f"params free at_bounds {fields}".split()}
        found |= {"baseline": result.baseline._asdict()} if hasattr(result, "baseline") else {}
        return print_json(found | family)
    print(result)
    if family:
        _print_family(family, result.matched)


def _report_posterior(tree: Any, as_json: bool) -> None:
    import fitting

    table, draws = fitting.posterior_summary(tree), tree["posterior"]
    if as_json:
        return print_json({"posterior": table.to_dict("index")} | dict(draws.attrs))
    sizes, about = draws.sizes, draws.attrs
    print(f"{about['model']}: {sizes['chain']} chains of {sizes['draw']}, by {about['sampler']}\n")
    rows = [
        (name, *(f"{x:.4g}" for x in estimates), f"{effective:.0f}", f"{r_hat:.3f}")
        for name, *estimates, effective, r_hat in table.itertuples()
    ]
    print_table([("", "mean", "sd", "2.5 %", "97.5 %", "effective", "R-hat"), *rows], "  ")


def family_of(result: Any, where: dict[str, Any]) -> dict[str, Any]:
    import fitting

    return {
        "family": fitting.family(result).to_dict("records"),
        "profiles": fitting.profiles(result, **where).to_dict("records"),
        "combinations": fitting.combinations(result, **where).to_dict("records"),
        "conflicts": fitting.conflicts(result, **where),
    }


def _print_family(found: dict[str, Any], matched: int) -> None:
    print(
        f"\n{len(found['family'])} distinct parameter sets match {matched} probes. The others can "
        "make up for each parameter across at least:"
    )
    reach: dict[str, list[float]] = {}
    for row in found["profiles"]:
        if row["matched"] >= matched:
            reach.setdefault(row["parameter"], []).append(row["value"])
    print_table(
        [(name, f"{min(values):.4g} to {max(values):.4g}") for name, values in reach.items()], "  "
    )
    loose = [row for row in found["combinations"] if not row["fixed"]]
    print(f"\nThe probes cannot tell points apart along {len(loose)} of {len(reach)} directions:")
    for row in loose:
        print("  " + " ".join(f"{row[name]:+.2f} {name}" for name in reach if abs(row[name]) > 0.2))
    print(f"\n{found['conflicts']}")
