import json
import re
from pathlib import Path

import pytest

import ensemble
import fitting
from popcycles import reproduction
from popcycles.reproduction import claims, page


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("4", 4.41, "agrees"),
        ("2", 2.85, "differs"),
        ("110", 114, "agrees"),
        ("0.11", 0.13, "differs"),
        ("4 to 4.9", 4.94, "agrees"),
        ("4 to 4.9", 5, "differs"),
        ("-0.57 to 0.11", -0.06, "agrees"),
        ("4", float("nan"), "differs"),
    ],
)
def test_the_verdict_on_a_number(printed, ours, verdict):
    claim = claims.number("a claim", printed, ours, "the cause")
    assert (claim.verdict, claim.reason) == (verdict, "the cause" * (verdict == "differs"))


def test_text_stays_text_on_the_page():
    found = claims.Findings([claims.unchecked("<i>", "<i>", "<i>")], remark="<i>", skipped=True)
    assert "<i>" not in page.page({"beyond": {"<i>": found}})


def test_only_the_public_interface_is_used():
    for path in Path(reproduction.__file__).parent.glob("*.py"):
        source = path.read_text("utf-8")
        for package in (ensemble, fitting):
            used = re.findall(rf"\b{package.__name__}\.(\w+)", source)
            assert set(used) <= set(package.__all__), path.name
        assert not re.search(r"\w\._[a-z]", source), path.name


def test_without_field_data_it_says_what_it_skipped(command, monkeypatch):
    def offline(name):
        raise ensemble.InputError(f"Could not download {name}.")

    monkeypatch.setattr(fitting.series, "load", offline)
    done = command("reproduce finerty-1979 --out new/folder")
    assert done.stdout.count("Skipped") == 2
    report = Path("new/folder/finerty-1979.html").read_text("utf-8")
    assert "Could not download lynx-regions" in report
    assert report.count("<b>agrees</b>") == 3
    assert report.count('src="data:image/png') == report.count("src=") == 2


def test_an_unknown_paper_is_refused(command):
    assert "Did you mean 'post-2002'" in command("reproduce post-2020 --out a").stderr
    assert not Path("a").exists()


@pytest.mark.slow
@pytest.mark.long
def test_the_whole_report(command, data, monkeypatch):
    monkeypatch.setenv("POPCYCLES_DATA", str(data))
    found = json.loads(command("reproduce --out . --json").stdout)
    assert not found["skipped"]
    assert {claim["paper"] for claim in found["claims"]} == set(reproduction.PAPERS)
    assert not [claim for claim in found["claims"] if "do not know" in claim["reason"]]
    verdicts = {claim["text"]: claim["verdict"] for claim in found["claims"]}
    # Each of these is known from independent solvers.
    for text, verdict in {
        "The hare's period, in years.": "agrees",
        "The moose's period, in years.": "agrees",
        "theta matters little": "differs",
        "There is no cycle below the first threshold.": "differs",
        "moss-lemming-seasonal: period (years)": "differs",
        "The Hopf point in l.": "agrees",
        "Lynx, coyote and owl: probes met.": "agrees",
        "Set 1 meets the target.": "differs",
        "Set 2: period": "agrees",
        "Wolves' coefficient in decline.": "differs",
        "James Bay follows Athabasca, in years.": "agrees",
    }.items():
        assert [v for k, v in verdicts.items() if k.startswith(text)] == [verdict], text
