"""Writing a pickle so that a failure harms nothing, and reading one with clear errors."""

import os
import pickle
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from stratcoxmiss.storage.plain import DAMAGED, NewerFormatError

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
    path = Path(target).expanduser().resolve()
    draft = path.parent / f".{path.name[:40]}.{secrets.token_hex(4)}.tmp"
    try:
        with draft.open("xb") as file:
            pickle.dump(value, file, protocol=5)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:  # It would name the draft.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(target)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def read(source: Target, kind: type) -> Any:
    if isinstance(source, str | os.PathLike):
        name, content = os.fspath(source), Path(source).expanduser().read_bytes()
    else:
        name, content = getattr(source, "name", "The file"), source.read()
    # Any text reads as a pickle's instructions, so other files are not even tried.
    if not isinstance(content, bytes) or b"stratcoxmiss" not in content:
        raise ValueError(f"{name} {DAMAGED}")
    try:
        value = pickle.loads(content)
    except NewerFormatError:
        raise
    except ImportError as error:
        raise ValueError(
            f"{name} is damaged, or needs something that is not installed ({error}). If a newer "
            "stratcoxmiss saved it, upgrade."
        ) from error
    except Exception as error:  # Damage can make pickle raise anything.
        raise ValueError(f"{name} {DAMAGED}") from error
    if not isinstance(value, kind):
        raise ValueError(f"{name} holds a {type(value).__name__}, and not a saved fit.")
    if not vars(value):  # The pickle ended before its state was set.
        raise ValueError(f"{name} {DAMAGED}")
    return value
