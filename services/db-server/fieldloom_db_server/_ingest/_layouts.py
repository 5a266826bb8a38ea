"""The numbers under which the points of each device's layouts are stored."""

import hashlib
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fieldloom.names import PointName
from fieldloom.readings import Kind
from fieldloom.samples import parse_layout
from fieldloom_db_server._connections import Connection, Lock

COLUMN = np.dtype([("point_id", "<i4"), ("version", "<i2"), ("is_text", "?"), ("", "V1")])

_MAX_CACHED_POINTS = 2_000_000


class LayoutKey(NamedTuple):
    site: str
    tag: str
    serialized: bytes

    def digest(self) -> bytes:
        return hashlib.sha256(f"{self.site}/{self.tag}/".encode() + self.serialized).digest()


class StoredLayout(NamedTuple):
    id: int
    columns: bytes
    """A `COLUMN` for each point. Many small `bytes` join faster than many small arrays."""


class Layouts:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._known: dict[LayoutKey, StoredLayout] = {}
        self._cached_points = 0

    async def find(self, keys: Collection[LayoutKey]) -> dict[LayoutKey, StoredLayout]:
        """Look the layouts up, and commit those that are new."""
        if self._cached_points > _MAX_CACHED_POINTS:
            self._known, self._cached_points = {}, 0
        if missing := {key.digest(): key for key in keys if key not in self._known}:
            await self._load(missing)
        if missing := {digest: key for digest, key in missing.items() if key not in self._known}:
            async with self._connection.transaction():
                await Lock.LAYOUTS.take(self._connection)
                await self._insert(missing)
            await self._load(missing)
        return {key: self._known[key] for key in keys}

    async def _load(self, keys: dict[bytes, LayoutKey]) -> None:
        cursor = await self._connection.execute(
            """
            SELECT digest, id, ARRAY(
                SELECT ARRAY[point_id, version] FROM layout_points
                WHERE layout_id = id ORDER BY position
            )
            FROM layouts WHERE digest = ANY(%s)
            """,
            [list(keys)],
            binary=True,
        )
        for digest, layout_id, pairs in await cursor.fetchall():
            points = parse_layout(keys[digest].serialized).points
            columns = np.zeros(len(points), COLUMN)
            columns["point_id"], columns["version"] = np.array(pairs).T
            columns["is_text"] = [point.kind is Kind.TEXT for point in points]
            self._known[keys[digest]] = StoredLayout(layout_id, columns.tobytes())
            self._cached_points += len(points)

    async def _insert(self, keys: dict[bytes, LayoutKey]) -> None:
        cursor = await self._connection.execute(
            """
            INSERT INTO layouts (digest, site, tag)
            SELECT * FROM unnest(%s::bytea[], %s::text[], %s::text[])
            ON CONFLICT (digest) DO NOTHING RETURNING id, digest
            """,
            [list(keys), [key.site for key in keys.values()], [key.tag for key in keys.values()]],
        )
        inserted = await cursor.fetchall()
        await self._connection.execute(
            """
            CREATE TEMPORARY TABLE described (
                layout_id integer, position smallint,
                key text COLLATE "C", name text, unit text, kind text
            ) ON COMMIT DROP
            """
        )
        async with cursor.copy("COPY described FROM STDIN") as copy:
            for layout_id, digest in inserted:
                site, tag, serialized = keys[digest]
                for position, point in enumerate(parse_layout(serialized).points):
                    name = PointName(site, tag, point.parameter)
                    description = (str(name), point.unit, point.kind.word)
                    await copy.write_row((layout_id, position, str(name.folded()), *description))
        await self._connection.execute(_DESCRIBE)


_DESCRIBE = """
    ANALYZE described;

    INSERT INTO points (key)
    SELECT DISTINCT key FROM described
    WHERE NOT EXISTS (SELECT FROM points WHERE key = described.key)
    ORDER BY key;

    INSERT INTO point_versions (point_id, version, name, unit, kind)
    SELECT
        id,
        (SELECT coalesce(max(version), 0) FROM point_versions WHERE point_id = id)
            + row_number() OVER (PARTITION BY id ORDER BY min(layout_id)),
        name, unit, kind
    FROM described JOIN points USING (key)
    WHERE NOT EXISTS (
        SELECT FROM point_versions AS known WHERE point_id = id
        AND (known.name, known.unit, known.kind) = (described.name, described.unit, described.kind)
    )
    GROUP BY id, name, unit, kind;

    INSERT INTO layout_points (layout_id, position, point_id, version)
    SELECT layout_id, position, id, (
        SELECT version FROM point_versions AS known WHERE point_id = id
        AND (known.name, known.unit, known.kind) = (described.name, described.unit, described.kind)
    )
    FROM described JOIN points USING (key)
"""
