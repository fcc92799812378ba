from functools import cache

import pytest

from fcr_core.site import load_site, parse_overrides


@pytest.fixture(scope="session")
def site_with():
    """The dk2 site with assignments such as `reading.timezone=UTC`."""
    return cache(lambda *assignments: load_site("dk2", parse_overrides(assignments)))


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save text, lines or bytes under a name, and give the path."""
    folder = tmp_path_factory.mktemp("saved")

    def save(content, name="file.csv"):
        content = content if isinstance(content, str | bytes) else "\n".join(content) + "\n"
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save
