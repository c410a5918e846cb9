"""Work that the tests need not do again and again. No result depends on it."""

from __future__ import annotations

import functools
import gc
import json
from typing import Any

import jsonschema
import sqlalchemy as sa
from oslo_db.sqlalchemy import engines


def take() -> None:
    # Nova's modules are half a million objects, which each full collection would visit.
    gc.freeze()
    # Placement checks its own schemas at each request.
    for validator in (jsonschema.Draft4Validator, jsonschema.validators.validator_for({})):
        validator.check_schema = _once_for_each_schema(validator.check_schema)
    _compile_each_statement_once()
    _keep_connections_open()


def _once_for_each_schema(check: Any) -> Any:
    cached = functools.cache(lambda text: check(json.loads(text)))
    return staticmethod(lambda schema, **_: cached(json.dumps(schema)))


def _compile_each_statement_once() -> None:
    """SQLAlchemy keeps compiled SQL for each engine, and every cloud has new engines."""
    compile_statement, cache = sa.sql.ClauseElement._compile_w_cache, sa.util.LRUCache(5000)
    first_dialects: dict[type, Any] = {}

    def compile_once(statement: Any, dialect: Any, **options: Any) -> Any:
        if options.get("compiled_cache") is not None:
            # The dialect is part of the cache's key, and those of all our engines are alike.
            dialect = first_dialects.setdefault(type(dialect), dialect)
            options["compiled_cache"] = cache
        return compile_statement(statement, dialect, **options)

    sa.sql.ClauseElement._compile_w_cache = compile_once


def _keep_connections_open() -> None:
    """oslo.db opens an SQLite file for each transaction, and SQLite then reads its whole schema."""
    choose_arguments = engines._init_connection_args

    def with_a_pool(url: Any, arguments: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        choose_arguments(url, arguments, *args, **kwargs)
        if arguments.get("poolclass") is sa.pool.NullPool:
            arguments.update(poolclass=sa.pool.QueuePool, max_overflow=-1, pool_use_lifo=True)
            arguments["connect_args"]["check_same_thread"] = False

    engines._init_connection_args = with_a_pool
