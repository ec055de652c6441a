"""A setting that names where a secret is kept, so that the secret is in no pipeline file and no log."""

import os
from pathlib import Path
from typing import Any

from pydantic import model_validator

from anomaly.core.errors import AnomalyError
from anomaly.core.settings import Settings


class Secret(Settings):
    env: str | None = None
    file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _names_one_place(cls, value: Any) -> Any:
        if not isinstance(value, dict) or sum(place is not None for place in value.values()) != 1:
            raise ValueError('say where the secret is kept: { env = "NAME" } or { file = "PATH" }')
        return value

    def reveal(self) -> str:
        """Read at each use, so that a file can be replaced while the service runs."""
        if self.file is None:
            if not (text := os.environ.get(self.env or "")):
                raise AnomalyError(f"the environment variable {self.env} is not set")
            return text
        try:
            text = self.file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise AnomalyError(f"{self.file}: cannot be read: {error.strerror}") from None
        except UnicodeDecodeError:
            raise AnomalyError(f"{self.file}: not UTF-8 text") from None
        if not text:
            raise AnomalyError(f"{self.file}: the file is empty")
        return text
