"""Download the public recordings: ``python -m tests.fetch_data [set ...]``.

They go into ``$MNE_LINDEP_DATA``, where the tests and the validation look for them.
``recordings.txt`` has each file's place, the SHA-256 of the copy that the validation
used, and its address. The data belong to their creators, who are credited on the
validation page.

This module has been tested against a local server only.
"""

import argparse
import os
import sys
from pathlib import Path

import pandas as pd
import pooch

REGISTRY = Path(__file__).with_name("recordings.txt")
PHENOTYPES = (
    "https://s3.amazonaws.com/fcp-indi/data/Projects/ABIDE_Initiative/"
    "Phenotypic_V1_0b_preprocessed1.csv"
)


def write_participants(folder, address):
    """Make the table of the people in ``abide_usm`` from that of all of ABIDE.

    We have no checksum of that table, so it is only checked for holding everybody.
    """
    people = sorted(
        path.name.removesuffix("_rois_aal.1D") for path in folder.glob("*.1D")
    )
    source = pooch.retrieve(address, None, "phenotypes.csv", folder)
    try:
        table = pd.read_csv(source, index_col="FILE_ID").loc[people]
    except (KeyError, ValueError) as error:
        raise ValueError(f"{address} is not ABIDE's table ({error}).") from error
    finally:
        Path(source).unlink()
    columns = {
        "group": table["DX_GROUP"].map({1: "autism", 2: "control"}),
        "age": table["AGE_AT_SCAN"],
        "mean_fd": table["func_mean_fd"],
    }
    draft = folder / "participants.draft"
    pd.DataFrame(columns).to_csv(draft, sep="\t", index_label="file_id")
    draft.replace(folder / "participants.tsv")


def fetch(root, sets=(), registry=REGISTRY, phenotypes=PHENOTYPES):
    """Download the files that are missing or damaged, and return those that failed."""
    store = pooch.create(root, "")
    store.load_registry(registry)
    known = sorted({name.split("/")[0] for name in store.registry})
    if unknown := sorted({*sets} - {*known}):
        raise ValueError(f"{unknown} have no known address. The sets are {known}.")
    failed = {}
    for name in store.registry:
        try:
            if name.split("/")[0] in (sets or known):
                store.fetch(name)
        except (OSError, ValueError) as error:
            failed[name] = error
    people = Path(root, "abide_usm")
    is_whole = people.is_dir() and not any(
        name.startswith(people.name) for name in failed
    )
    if is_whole and not (people / "participants.tsv").is_file():
        try:
            write_participants(people, phenotypes)
        except (OSError, ValueError) as error:
            failed["abide_usm/participants.tsv"] = error
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="the default is all of them")
    sets = parser.parse_args().sets
    if not (root := os.environ.get("MNE_LINDEP_DATA")):
        parser.error(
            "Set MNE_LINDEP_DATA to the folder that the recordings should go into."
        )
    try:
        failed = fetch(root, sets)
    except ValueError as error:
        parser.error(str(error))
    sys.exit(
        "\n".join(f"Could not get {name}: {why}" for name, why in failed.items()) or 0
    )
