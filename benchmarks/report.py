"""The benchmark's table and plots."""

from pathlib import Path
from typing import Any

from ensemble.plot import save
from ensemble.plot.figures import Picture, styled

_OURS = "popcycles"


def table(results: dict[str, Any]) -> str:
    """Markdown. A ratio is that solver's time over popcycles' in float64."""
    lines = [
        results["machine"],
        "",
        "| Work | Solver | Step or tolerance | Error / allowed | ms a member | Ratio | "
        "Ratio per year | Compile (s) |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for name, found in results["workloads"].items():
        ours = found["rows"][_OURS]
        for label, row in found["rows"].items():
            ratio = row["seconds"] / ours["seconds"]
            cells = [
                *(name, label, f"{row['knob']:.2g}" if "knob" in row else "its own"),
                "-" if row["excess"] is None else f"{row['excess']:.2g}",
                *(f"{1e3 * row['seconds']:.3g}", f"{ratio:.3g}"),
                *(f"{ratio * ours['years'] / row['years']:.2g}", f"{row['compile']:.1f}"),
            ]
            lines.append(f"| {' | '.join(cells)} |")
    lines.append("")
    for name, found in results["workloads"].items():
        for label, row in found["rows"].items():
            if "steps" in row:
                each = 1e9 * row["seconds"] / row["steps"]
                cost = f"{row['steps']:,.0f} steps a member, at {each:.0f} ns"
                flagged = f"; {row['flagged']:.2%} flagged" if "flagged" in row else ""
                lines.append(f"- {name}, {label}: {cost}{flagged}.")
    if scaling := results.get("scaling"):
        sizes = ", ".join(
            f"{n:,} in {s:.3g} s" for n, s in zip(scaling["sizes"], scaling["seconds"], strict=True)
        )
        lines.append(
            f"- A on all cores: {sizes}. Two threads against one: "
            f"{scaling['two_threads']:.2f} times."
        )
    if reverse := results.get("reverse"):
        ours, plain = reverse[_OURS], reverse["plain"]
        lines.append(
            f"- Reverse mode: {1e3 * ours['seconds']:.3g} ms and {ours['bytes'] / 1e6:.2g} MB a "
            f"member; {ours['seconds'] / plain['seconds']:.2g} times the time of plain JAX, which "
            f"takes {plain['bytes'] / 1e6:.2g} MB."
        )
    for label, row in results.get("noise", {}).items():
        ratio = row["seconds"] / results["noise"][_OURS]["seconds"]
        step = "its own step" if label == _OURS else f"step {row['step']:g}"
        lines.append(
            f"- Noise, {label}: {row['seconds']:.3g} s, a ratio of {ratio:.3g}, at {step}, with "
            f"{row['excess']:.2g} of the allowed error."
        )
    for label, row in results.get("filter", {}).items():
        ratio = row["seconds"] / results["filter"][_OURS]["seconds"]
        lines.append(
            f"- Filter, {label}: {row['seconds']:.3g} s, a ratio of {ratio:.3g}, and "
            f"{row['first']:.3g} s at first. Its log likelihood is {row['loglik']:.1f}."
        )
    for name, found in results.get("gpu", {}).items():
        each = ", ".join(f"{1e6 * seconds:.3g} with {label}" for label, seconds in found.items())
        lines.append(f"- {name}, microseconds a member: {each}.")
    for work, seconds in (results.get("released", {}) | results.get("fits", {})).items():
        then, now = seconds["then"], seconds["now"]
        lines.append(
            f"- {work}: {now:.3g} s, against {then:.3g} s in release 0.1: {then / now:.2g} times."
        )
    for work, seconds in results.get("previous", {}).items():
        lines.append(
            f"- {work} takes {seconds['now'] / seconds['then']:.2f} of release 0.2's time."
        )
    for part in ("posterior", "settling", "accuracy", "odd"):
        lines += [f"- {part.capitalize()}: {results[part]}."] if part in results else []
    return "\n".join(lines) + "\n"


@styled
def _picture(results: dict[str, Any]) -> Any:
    shown = {name: found for name, found in results["workloads"].items() if name != "C"}
    figure = Picture(figsize=(4 * (len(shown) + 1), 4.6))
    *panels, last = figure.subplots(1, len(shown) + 1, squeeze=False)[0]
    for axes, (name, found) in zip(panels, shown.items(), strict=True):
        for label, row in found["rows"].items():
            points = [(c["seconds"], c["excess"]) for c in found["curves"] if c["solver"] == label]
            points = points[:-1] + [(row["seconds"], row["excess"])]  # noqa: RUF005
            seconds, excess = zip(*points, strict=True)
            style = "*" if label.startswith(_OURS) and len(points) == 1 else "o-"
            axes.loglog([1e3 * x for x in seconds], excess, style, markersize=7, label=label)
        axes.axhline(1, color="0.6", linewidth=0.8)
        axes.set(title=f"Workload {name}", xlabel="ms a member", ylabel="worst error / allowed")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, fontsize="small")
    if scaling := results.get("scaling"):
        last.loglog(scaling["sizes"], scaling["seconds"], "o-")
    last.set(title="Workload A on all cores", xlabel="members", ylabel="seconds")
    return figure


def write(results: dict[str, Any], folder: Path) -> None:
    (folder / "table.md").write_text(table(results))
    save(_picture(results), folder / "speed.png")
