"""A site file that a service follows while it runs."""

from collections.abc import Mapping
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.inputs.settings import layers_of, locate
from fcr_core.site import Site, load_site
from fcr_core.storage.files import version_of


class SiteFile:
    def __init__(self, name: str | Path, overrides: Mapping[str, object] | None = None) -> None:
        self._name, self._overrides = name, overrides
        self._paths = layers_of("sites", locate("sites", name))
        self._seen = self._taken = self._versions()
        self.site = load_site(name, overrides)
        """As it last was without an error."""
        self.problem: str | None = None

    def look(self) -> Site:
        """Read the file once it has changed and then stood still, as an editor may be writing it."""
        before, self._seen = self._seen, self._versions()
        if self._seen == before != self._taken:
            self._taken = self._seen
            try:
                self.site, self.problem = load_site(self._name, self._overrides), None
                self._paths = layers_of("sites", self._paths[0])
            except InputError as error:
                self.problem = f"The edited site file is refused, and the last good one stays in use: {error}"
        return self.site

    def _versions(self) -> list[object]:
        return list(map(version_of, self._paths))
