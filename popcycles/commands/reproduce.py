from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..options import Json
from ..printing import note, print_json, print_table

_PAPERS = "wang-2009, wang-kuang-2007, tyson-2010, post-2002, finerty-1979 or beyond"


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the report.")],
    paper: Annotated[str | None, Argument(help=f"{_PAPERS}. [default: all]")] = None,
    as_json: Json = False,
) -> None:
    """Write an HTML report with each claim of the papers beside our value. Several minutes."""
    from ensemble.definition import require_known
    from ensemble.sweeps import check_output, replacing

    from .. import reproduction
    from ..reproduction.claims import VERDICTS
    from ..reproduction.page import page, skipped, tally

    require_known("paper", names := [paper] if paper else [], reproduction.PAPERS)
    out.expanduser().mkdir(parents=True, exist_ok=True)
    path = check_output(out / f"{paper or 'report'}.html", [".html"])
    results = reproduction.reproduce(names or list(reproduction.PAPERS), note)
    with replacing(path) as partial:
        partial.write_text(page(results), encoding="utf-8")

    if as_json:
        claims = [
            {"paper": name, "section": title} | claim._asdict()
            for name, sections in results.items()
            for title, found in sections.items()
            for claim in found.claims
        ]
        return print_json({"out": str(path), "skipped": skipped(results), "claims": claims})
    rows = [(name, *tally(sections.values()).values()) for name, sections in results.items()]
    print_table([("paper", *VERDICTS), *rows])
    for title in skipped(results):
        print(f"Skipped, for lack of field data: {title}")
    print(f"Wrote {path}.")
