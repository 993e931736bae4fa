"""The JSON file of a saved fit, as plain data."""

import json
from pathlib import Path
from typing import Any

import ensemble
from ensemble import InputError, Model
from ensemble.sweeps import PathLike, check_output, fingerprint, replacing

from ._text import decode, read_bytes

FORMAT, VERSION = "popcycles fit", 2
_MAX_BYTES = 200_000_000

Document = dict[str, Any]


def described(model: Model) -> Document:
    choices = {name: choice.value for name, choice in model.choices.items()}
    found = {"name": model.name, "choices": choices, "fingerprint": fingerprint(model)}
    origins = {name: table.origin for name, table in model.covariates.items()}
    return found | ({"origins": origins} if origins else {})


def as_json(document: Document) -> str:
    # Through the lenient form, to turn what is not finite into null.
    lenient = json.dumps(document, default=lambda x: x.tolist())
    return json.dumps(json.loads(lenient, parse_constant=lambda _: None))


def write_document(document: Document, path: PathLike) -> None:
    needed = VERSION if "kind" in document else 1  # so that older releases open what they can
    head = {"format": FORMAT, "format_version": needed, "version": ensemble.__version__}
    with replacing(check_output(path, [".json"])) as partial:
        partial.write_text(as_json(head | document), encoding="utf-8")


def read_document(path: Path) -> Document:
    document = json.loads(decode(read_bytes(path, _MAX_BYTES), path, []))
    if document["format"] != FORMAT:
        raise KeyError("format")
    if document["format_version"] > VERSION:
        raise InputError(
            f"{path} has format version {document['format_version']}, and this release reads "
            f"up to {VERSION}. Upgrade popcycles."
        )
    return document
