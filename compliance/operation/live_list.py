"""The list that says which logs are live. Their names cannot: those must be exactly the TSO's."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from fcr_core.storage.files import read_text, write_text

_SUFFIX = ".live.sha256"


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_live_list(files: Sequence[Path], chain_head: str | None) -> Path:
    """Beside the files, in the form that `sha256sum --check` reads."""
    path = files[0].with_suffix(_SUFFIX)
    heading = f"# Live records, exported by h2fcr. Chain head: {chain_head or 'none'}"
    write_text(path, "\n".join([heading, *(f"{sha256_of(each)}  {each.name}" for each in files), ""]))
    return path


def listed_as_live(files: Sequence[Path]) -> bool:
    """Whether each of the files is, unchanged, in a list beside it."""
    lists = (path for folder in {each.parent for each in files} for path in folder.glob(f"*{_SUFFIX}"))
    listed = {line.partition(" ")[0] for path in lists for line in read_text(path).splitlines()}
    return bool(listed) and all(each.is_file() and sha256_of(each) in listed for each in files)
