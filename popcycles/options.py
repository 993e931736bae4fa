"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A built-in model's name, or file.py:name.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or a choice. May repeat."),
]
Covariates = Annotated[
    list[str] | None,
    Option(
        "--covariate",
        metavar="NAME=FILE[:COLUMN]",
        help="Read a covariate, or drive a parameter, from a table. Add :step, :repeat, or "
        "an option for reading it, such as :missing=999 or :add-up.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Precision = Annotated[str, Option(help="float64, or float32 for more speed and less accuracy.")]
Threads = Annotated[int | None, Option(help="The most cores to use. [default: all]")]
Step = Annotated[float | None, Option(help="The longest step to use. [default: chosen for you]")]
Until = Annotated[float | None, Option(help="The time at which an unsettled run is given up.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Solver = Annotated[
    str,
    Option(help="auto or fixed; or diffrax's adaptive or implicit, which are far slower."),
]
Backend = Annotated[
    str | None, Option(help="kernel or vmap. [default: the kernel, where it can run the model]")
]
Device = Annotated[str | None, Option(help="cpu or gpu. [default: a GPU if there is one]")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS|FILE", help="Run on this Dask scheduler's workers.")
]
Time = Annotated[
    list[str] | None,
    Option(help="The column of times, or `rows`. Repeat it for a year and its season or month."),
]
Missing = Annotated[
    list[str] | None,
    Option(metavar="CODE", help="The file's own code for a missing count. May repeat."),
]
AddUp = Annotated[
    bool, Option("--add-up", help="The rows are single records: add up those of each time.")
]
By = Annotated[
    list[str] | None, Option(help="In a long table, a column that tells series apart. May repeat.")
]
Sheet = Annotated[str | None, Option(help="The workbook's sheet, or the R file's object.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, if the file leaves it open.")]
Dates = Annotated[str | None, Option(help="dmy or mdy, if the file leaves it open.")]
Lyapunov = Annotated[bool, Option("--lyapunov", help="Add the largest Lyapunov exponent.")]
Encoding = Annotated[str | None, Option(help="The file's code page, such as cp1251.")]
Replicates = Annotated[int | None, Option(metavar="N", help="Run a random model so many times.")]
Census = Annotated[
    float | None,
    Option(metavar="TIME", help="Measure counts made once a year, at this time of year."),
]
