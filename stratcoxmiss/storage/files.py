"""Writing a pickle so that a failure harms nothing, and reading one with clear errors."""

import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import Any, BinaryIO

Target = str | os.PathLike[str] | BinaryIO


def one_target(path: Target | None, fname: Target | None) -> Target:
    given = [target for target in (path, fname) if target is not None]
    if len(given) != 1:
        raise TypeError("Name the file once: as the first argument, as path= or as fname=.")
    return given[0]


def write(value: Any, target: Target) -> None:
    if not isinstance(target, str | os.PathLike):
        target.write(pickle.dumps(value, protocol=5))
        return
    path = Path(target).resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            pickle.dump(value, file, protocol=5)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Target) -> Any:
    content = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"{source} needs something that is not installed ({error}). If a newer stratcoxmiss "
            "saved it, upgrade."
        ) from error
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError) as error:
        raise ValueError(
            f"{source} is cut off or damaged, or is not a saved fit. Copy it again, or refit."
        ) from error
