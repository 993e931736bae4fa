import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..options import AddUp, By, Dates, Decimal, Encoding, Json, Missing, Plot, Sheet, Time
from ..printing import print_json, print_table, shown


def series(
    source: Annotated[
        str | None, Argument(metavar="FILE|NAME", help="Leave it out to list the named data sets.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(help="The series to analyse. Repeat it for lags behind the first.")
    ] = None,
    search: Annotated[
        str | None, Option(metavar="WORDS", help="Find series of the database by species or place.")
    ] = None,
    split: Annotated[
        str | None,
        Option(help="Fit a threshold model on density, growth, or another column's phase."),
    ] = None,
    order: Annotated[int, Option(help="The threshold model's order.")] = 2,
    time: Time = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a target (.toml), or the counts as read (.csv)."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    by: By = None,
    missing: Missing = None,
    add_up: AddUp = False,
) -> None:
    """Measure the cycle in field counts: period, lags, periodogram and AR(2) model."""
    import fitting
    from ensemble import InputError
    from ensemble.sweeps import check_output, save_table

    from ..parsing import check_plot

    if source is None or search is not None:
        return _list(search, as_json)
    if out:
        check_output(out, [".toml", ".csv"])
    check_plot(plot)

    def load(columns: list[str] | None) -> Any:
        return fitting.series.load(
            source,
            columns,
            time=time,
            by=by,
            missing=missing,
            add_up=add_up,
            sheet=sheet,
            decimal=decimal,
            dates=dates,
            encoding=encoding,
            strict=False,
        )

    def one_series(name: str) -> Any:
        named = load([name])
        if named.shape[1] > 1:
            raise InputError(f"--split takes one series, and {name} holds {named.shape[1]}.")
        return named.iloc[:, 0]

    table = load(column)
    others = [] if column else list(table.columns[1:])
    # In a wide file, most columns are covariates and not species.
    summary = fitting.series.describe(table if column or len(others) < 4 else table.iloc[:, :1])
    found = summary.to_dict() | {"other_columns": others}
    threshold = None
    if split:
        deciding = split if split in ("density", "growth") else one_series(split)
        threshold = fitting.series.threshold_model(table[summary.focus], deciding, order=order)
        found["threshold"] = {
            k: v for k, v in dataclasses.asdict(threshold).items() if k != "bands"
        }
    if out and out.suffix.lower() == ".csv":
        save_table(table.reset_index(allow_duplicates=True), out)
    elif out:
        if summary.cycles is None:
            raise InputError(f"These series give no target. {' '.join(summary.notes)}")
        summary.cycles.target().save(out)
    if plot:
        fitting.plot.save(fitting.plot.series(summary), plot)
    if as_json:
        return print_json(found)
    _print(found, summary.cycles.probes if summary.cycles else {})
    print(f"\n{threshold}\n" if threshold else "", end="")


def _print(found: dict[str, Any], probes: dict[str, Any]) -> None:
    print(
        "{}: {} counts from {} to {}\n".format(
            *(shown(found[k]) for k in ("column", "n", "start", "end"))
        )
    )
    rows = [(name, f"{e.value:.4g}", e.interval_text()) for name, e in probes.items()]
    if rows:
        print_table([("probe", "value", "95 % interval"), *rows])
        print()
    if found["ar"]:
        first, second = found["ar"]
        period = f", quasi-period {found['quasi_period']:.3g}" * (found["quasi_period"] > 0)
        print(f"AR(2) of the logs: {first:.3f}, {second:.3f} ({found['dynamics']}{period})")
    if found["fisher_g"] is not None:
        print(
            (
                "Periodogram: peak at {periodogram_peak:.4g}, Fisher's g = {fisher_g:.3f}, p = "
                "{fisher_p:.2g}"
            ).format(**found)
        )
    if others := found["other_columns"]:
        print(
            shown(
                f"Other columns, for --column: {', '.join(others[:8])}{', ...' * (len(others) > 8)}"
            )
        )
    if "reading" in found:
        print(shown(found["reading"]))
    for note in found["notes"]:
        print(f"Note: {shown(note)}")
    if "credit" in found:
        print(f"Data: {found['credit']}. Terms: {found['terms']}.")


def _list(search: str | None, as_json: bool) -> None:
    import fitting

    if search is None:
        listed = fitting.series.DATA_SETS.items()
        rows = [
            {"name": k, "about": v.about, "terms": v.terms, "credit": v.credit} for k, v in listed
        ]
    else:
        found = fitting.series.search(search)[
            ["n", "start", "end", "species", "common_name", "place"]
        ]
        rows = [{"name": f"gpdd:{i}"} | row for i, row in found.to_dict("index").items()]
    if as_json:
        print_json({"series": rows})
    elif rows:
        print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    else:
        print("No series matches all of those words.")
