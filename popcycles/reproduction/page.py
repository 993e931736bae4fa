"""The report as one HTML file that needs no other, and no network."""

import base64
import io
from collections import Counter
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

import ensemble

from . import PAPERS, Results
from .claims import RULE, VERDICTS, Claim, Findings

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 3rem; border-bottom: 2px solid #222 }
h3 { margin-top: 2.5rem }
img { display: block; max-width: 100%; max-height: 34rem; margin: 1rem auto }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem }
th, td { text-align: left; vertical-align: top; padding: 0.35rem 0.6rem;
  border-bottom: 1px solid #ddd }
.claims td:first-child { width: 34% }
.claims td:last-child { width: 28%; overflow-wrap: anywhere }
.agrees b { color: #00704f } .differs b { color: #b03a00 } .cannot b { color: #555 }
.differs { background: #fff6ef }
"""


def tally(sections: Iterable[Findings]) -> dict[str, int]:
    counts = Counter(claim.verdict for found in sections for claim in found.claims)
    return {verdict: counts[verdict] for verdict in VERDICTS}


def skipped(results: Results) -> list[str]:
    return [f"{n}: {t}" for n, paper in results.items() for t, f in paper.items() if f.skipped]


def page(results: Results) -> str:
    rows = [
        _row(
            "td", f'<a href="#{name}">{escape(PAPERS[name].title)}</a>', *tally(p.values()).values()
        )
        for name, p in results.items()
    ]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>The papers, reproduced</title><style>{_STYLE}</style>",
        "<h1>The papers, reproduced</h1>",
        f"<p>popcycles {escape(ensemble.__version__)} worked out every value and verdict on this "
        f"page. The claims are in our words, and the figures are drawn anew. {escape(RULE)}</p>",
        _table("totals", _row("th", "Paper", *map(str.capitalize, VERDICTS)), *rows),
    ]
    if missing := skipped(results):
        items = "".join(f"<li>{escape(title)}</li>" for title in missing)
        parts.append(f"<p>Skipped, for lack of field data:</p><ul>{items}</ul>")
    for name, sections in results.items():
        paper = PAPERS[name]
        parts.append(f'<h2 id="{name}">{escape(paper.title)}</h2><p>{escape(paper.citation)}</p>')
        parts += [_section(title, found) for title, found in sections.items()]
    return "\n".join([*parts, "</html>\n"])


def _section(title: str, found: Findings) -> str:
    head = _row("th", "Claim", "Paper", "Ours", "Verdict")
    return "\n".join(
        [
            f"<h3>{escape(title)}</h3>",
            *(_image(figure, title) for figure in found.figures),
            f"<p>{escape(found.remark)}</p>" * bool(found.remark),
            _table("claims", head, *map(_claim, found.claims)),
        ]
    )


def _claim(claim: Claim) -> str:
    verdict = f"<b>{claim.verdict}</b>" + f": {escape(claim.reason)}" * bool(claim.reason)
    cells = map(escape, (claim.text, claim.printed, claim.ours))
    return _row("td", *cells, verdict, kind=claim.verdict.split()[0])


def _image(figure: Figure, title: str) -> str:
    with ensemble.plot.style():
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    content = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{content}">'


def _row(tag: str, *cells: object, kind: str = "") -> str:
    return f'<tr class="{kind}">' + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _table(kind: str, *rows: str) -> str:
    return f'<div class="table"><table class="{kind}">' + "\n".join(rows) + "</table></div>"
