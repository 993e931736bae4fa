"""Where the published files come from, and how they are fetched."""

import hashlib
import os
import urllib.parse
from pathlib import Path

from ensemble import InputError

ORIGIN = "https://raw.githubusercontent.com"
ISLE_ROYALE = "Data_wolves_moose_Isle_Royale_June2019--Tab1.csv"

# For each file: its repository and commit, its path there, and its SHA-256.
FILES = {
    ISLE_ROYALE: (
        "James-Thorson-NOAA/dsem/b7aa1addd3b6211a13c3f87d0c3716a600e5584e",
        f"data-raw/{ISLE_ROYALE}",
        "064fd43c9844d7a0965d93ca74a35535e938bfd134d881623b5292dfe18f95fc",
    ),
    "isleRoyal_MARSS1.0.rda": (
        "cran/MARSS/4c27515b9e94781ed9e059fd377a5117cf0dde5a",
        "data/isleRoyal.rda",
        "865b7ebf21547e732c80e215d7cdee9830a3b96712458f7ef35b6a719703892b",
    ),
    "Chan_2017_lh.csv": (
        "stoufferlab/general-functional-responses/265d27c7dba8e972d42c92c4920318817bd39df1",
        "data/One_Predator_One_Prey/Chan_2017/Chan_2017_lh.csv",
        "d4795253075bf74542c47003d1859392246f2512dddd070a55613e8e3b21ad47",
    ),
    "Chan_2017_ch.csv": (
        "stoufferlab/general-functional-responses/265d27c7dba8e972d42c92c4920318817bd39df1",
        "data/One_Predator_One_Prey/Chan_2017/Chan_2017_ch.csv",
        "4489e63639da2114043d324b9962d7f417599eb4c74bbeb3ee711c1dea39baf1",
    ),
    "hudson-bay-lynx-hare.csv": (
        "stan-dev/example-models/2847a61097354785ceda9fba40c7f761d6664491",
        "knitr/lotka-volterra/hudson-bay-lynx-hare.csv",
        "66d3b24d30221a5654ab48cc461ea1d3f725f8f5719016f702cfb56610b4ee63",
    ),
    "blowflies.csv": (
        "kingaa/pomp/a5fec2ae7959d292be2717db6d1858c50715aa02",
        "data/blowflies.csv",
        "be3b4dffae2486ad2f4d37bfbf53103829a197caed1da7c367d7c212d1b6f70a",
    ),
    "Hare.rda": (
        "cran/astsa/403cf3625969b84393368bc1629567b26f0dcc2e",
        "data/Hare.rda",
        "29b1f381694fc194eb39f841d3bbbb14705fd4778f3d07227ac71fab5ef7c13b",
    ),
    "Lynx.rda": (
        "cran/astsa/403cf3625969b84393368bc1629567b26f0dcc2e",
        "data/Lynx.rda",
        "f5d18ed2edcb1154084a174fbee73cdaacc87aef200992ff7338db0e585d31fa",
    ),
    "gpdd_data.rda": (
        "ropensci/rgpdd/7406de253d397e7fa7485ecd4b4816ede9a25a2e",
        "data/gpdd_data.rda",
        "b8a83a55ebdb565ec15e32636c20e48eb2e2c8e2a32d333cb2267966b033d0f6",
    ),
    "gpdd_main.rda": (
        "ropensci/rgpdd/7406de253d397e7fa7485ecd4b4816ede9a25a2e",
        "data/gpdd_main.rda",
        "87f8397db300f45af9c984beebcd3cd33d3c9eedaf572348eaab86f84432d1aa",
    ),
    "gpdd_taxon.rda": (
        "ropensci/rgpdd/7406de253d397e7fa7485ecd4b4816ede9a25a2e",
        "data/gpdd_taxon.rda",
        "5e2e7ce2aa4c8b907e538849d785059afe8d5092b8879a9384a5af07df1953b5",
    ),
    "gpdd_location.rda": (
        "ropensci/rgpdd/7406de253d397e7fa7485ecd4b4816ede9a25a2e",
        "data/gpdd_location.rda",
        "445c3a80364a84ebc617034dbf14fcc24324e76dc906ce1ce81d83f3878ccee1",
    ),
    "gpdd_datasource.rda": (
        "ropensci/rgpdd/7406de253d397e7fa7485ecd4b4816ede9a25a2e",
        "data/gpdd_datasource.rda",
        "f15400d10c7fe4e220df7d453ba756e6e121199f84ab1dcc83e10997e0d00bde",
    ),
}


def fetch(name: str) -> Path:
    """The file, from the folder in POPCYCLES_DATA, or from the cache, or else downloaded."""
    import pooch

    commit, path, checksum = FILES[name]
    url, cache = (
        f"{ORIGIN}/{commit}/{urllib.parse.quote(path)}",
        pooch.os_cache("popcycles") / "data",
    )
    folder = os.environ.get("POPCYCLES_DATA")
    if folder and (local := Path(folder).expanduser() / name).is_file():
        if hashlib.sha256(local.read_bytes()).hexdigest() != checksum:
            raise InputError(
                f"{local} is not the published file: its checksum differs. Replace it with {url}, "
                "or read it as a file of your own, by its path."
            )
        return local
    try:
        return Path(
            pooch.retrieve(url, checksum, name, cache, downloader=pooch.HTTPDownloader(timeout=20))
        )
    except (OSError, ValueError) as error:
        cause = (
            "what arrived has the wrong checksum" if "hash" in str(error) else type(error).__name__
        )
        raise InputError(
            f"Could not download {name} ({cause}). Get it from {url} and save it as "
            f"{Path(folder or cache) / name}, or in a folder that POPCYCLES_DATA names."
        ) from None
