from pathlib import Path


def stamp(path: Path) -> tuple[int, ...] | None:
    """Differs after any change to the file, also when another is moved into its place."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
