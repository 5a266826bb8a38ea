"""The SQL of history. Samples say what a value was; spans say for how long that is known.

Each query is one statement, so it sees samples and spans as of the same commit.
`status & 3` is the quality: 1 for good, 2 for uncertain and 3 for bad.
"""

# A span vouches for its points until its `valid_until`, unless another span began after its last
# poll: that one has taken over, and may well expire sooner.
_VOUCHED_UNTIL = """
    least(spans.valid_until, (
        SELECT min(later.since)
        FROM layout_points AS other CROSS JOIN LATERAL (
            SELECT since FROM spans AS candidate
            WHERE layout_id = other.layout_id AND since > spans.last_poll
            ORDER BY since LIMIT 1
        ) AS later
        WHERE other.point_id = member.point_id
    ))
"""

_SAMPLES = """
    SELECT time, false AS marker, version, status, value, text
    FROM samples WHERE point_id = %(point)s AND time BETWEEN %(samples_from)s AND %(to)s
"""

# The end of the point's last span, while polls of it still arrive: the next is on its way.
# An end that is long past does not count, or a draining backlog would pass for a steady value.
_STILL_GROWING = """
    SELECT CASE WHEN least(extended, valid_until) > now() - %(allowance)s THEN valid_until END
    FROM layout_points JOIN spans USING (layout_id)
    WHERE point_id = %(point)s ORDER BY last_poll DESC LIMIT 1
"""

# The moments, up to `reach`, at which the spans of a point leave off.
_LAPSES = f"""
    SELECT upper(stretch) AS lapse FROM unnest((
        SELECT range_agg(tstzrange(since, {_VOUCHED_UNTIL}, '[]'))
        FROM layout_points AS member JOIN spans USING (layout_id)
        WHERE point_id = %(point)s AND since <= (TABLE reach) AND valid_until >= %(from)s
    )) AS stretch
    WHERE upper(stretch) BETWEEN %(from)s AND least((TABLE reach), now())
      AND upper(stretch) IS DISTINCT FROM ({_STILL_GROWING})
"""

# A stale item at each of `lapses`, unless the value was bad already.
_MARKERS = """
    SELECT lapse, true, last.version, %(stale)s::smallint, NULL::float8, NULL::text
    FROM lapses CROSS JOIN LATERAL (
        SELECT version, status FROM samples
        WHERE point_id = %(point)s AND time <= lapse AND time <= %(to)s
        ORDER BY time DESC LIMIT 1
    ) AS last
    WHERE last.status & 3 <> 3
"""

PAGE = f"""
    WITH page AS MATERIALIZED ({_SAMPLES} ORDER BY time LIMIT %(limit)s),
    reach AS MATERIALIZED (
        SELECT CASE count(*) WHEN %(limit)s THEN max(time) ELSE %(to)s END FROM page
    ),
    lapses AS ({_LAPSES})
    SELECT * FROM page UNION ALL {_MARKERS}
    ORDER BY time, marker LIMIT %(limit)s
"""

# Of a bucket's lapses, the last may be its last item. Its first bad item comes no later than the
# second, which has a sample of the bucket before it. The others need not be looked up.
REDUCED = f"""
    WITH reach AS (SELECT %(to)s),
    lapses AS (
        SELECT lapse FROM (
            SELECT lapse, row_number() OVER part AS nth, lead(lapse) OVER part AS next
            FROM ({_LAPSES}) AS all_lapses
            WINDOW part AS (PARTITION BY date_bin(%(width)s, lapse, %(from)s) ORDER BY lapse)
        ) AS numbered
        WHERE nth <= 2 OR next IS NULL
    ),
    items AS (
        SELECT *, date_bin(%(width)s, time, %(from)s) AS bucket, status & 3 AS quality
        FROM ({_SAMPLES} UNION ALL {_MARKERS}) AS merged
    ),
    judged AS (
        SELECT
            time, marker, version, status, value, text, bucket,
            CASE
                WHEN quality = 3 THEN NULL
                WHEN value = min(value) FILTER (WHERE quality <> 3) OVER part THEN 'least'
                WHEN value = max(value) FILTER (WHERE quality <> 3) OVER part THEN 'greatest'
            END AS extreme,
            time IN (
                max(time) OVER part,
                coalesce(
                    min(time) FILTER (WHERE quality = 3) OVER part,
                    min(time) FILTER (WHERE quality = 2) OVER part
                )
            ) AS edge
        FROM items WINDOW part AS (PARTITION BY bucket)
    ),
    chosen AS (
        SELECT *, row_number() OVER (PARTITION BY bucket, extreme ORDER BY time) AS tie
        FROM judged WHERE edge OR extreme IS NOT NULL
    )
    SELECT time, marker, version, status, value, text FROM chosen
    WHERE edge OR tie = 1 ORDER BY time, marker
"""


def _vouched(point: str, at: str) -> str:
    """Whether the sample `last` still held.

    Each span starts with a sample of every point, so a span vouches only for a sample within it.
    """
    return f"""
        SELECT true
        FROM layout_points AS member CROSS JOIN LATERAL (
            SELECT FROM spans
            WHERE layout_id = member.layout_id AND since <= last.time AND valid_until >= {at}
              AND {_VOUCHED_UNTIL} >= {at}
            ORDER BY since DESC LIMIT 1
        ) AS vouching
        WHERE member.point_id = {point} LIMIT 1
    """


STEPS = f"""
    SELECT step, name, unit, kind, status, value, text, ({_vouched("%(point)s", "step")})
    FROM unnest(%(times)s::timestamptz[]) WITH ORDINALITY AS steps (step, nth)
    LEFT JOIN LATERAL (
        SELECT * FROM samples WHERE point_id = %(point)s AND time <= step AND time <= %(latest)s
        ORDER BY time DESC LIMIT 1
    ) AS last ON true
    LEFT JOIN point_versions USING (point_id, version)
    ORDER BY nth
"""

LAST_SAMPLES = f"""
    SELECT points.key, name, unit, kind, time, status, value, text,
        ({_vouched("points.id", "%(at)s")})
    FROM points
    LEFT JOIN LATERAL (
        SELECT * FROM samples WHERE point_id = points.id AND time <= %(latest)s
        ORDER BY time DESC LIMIT 1
    ) AS last ON true
    CROSS JOIN LATERAL (
        SELECT name, unit, kind FROM point_versions
        WHERE point_id = points.id AND version = coalesce(last.version, version)
        ORDER BY version LIMIT 1
    ) AS described
    WHERE points.key = ANY(%(keys)s)
"""

# The version that was polled last comes first.
VERSIONS = """
    SELECT point_id, version, name, unit, kind
    FROM points JOIN point_versions AS described ON point_id = id
    WHERE key = %s
    ORDER BY (
        SELECT max((SELECT max(since) FROM spans WHERE layout_id = member.layout_id))
        FROM layout_points AS member
        WHERE (member.point_id, member.version) = (described.point_id, described.version)
    ) DESC NULLS LAST, version DESC
"""
