"""A connection to the store for each request, so threads share nothing and a replaced file is seen."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from starlette.requests import Request

from anomaly.sinks.store_database import Change, Database


@contextmanager
def reading(request: Request) -> Iterator[sqlite3.Connection]:
    with closing(Database(request.app.state.store)) as database, database.reading() as sql:
        yield sql


@contextmanager
def writing(request: Request) -> Iterator[Change]:
    with closing(Database(request.app.state.store)) as database, database.writing() as change:
        yield change
