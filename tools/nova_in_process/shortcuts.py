"""Work that the tests need not do again and again. No result depends on it."""

from __future__ import annotations

import functools
import gc
import json
from typing import Any

import jsonschema


def take() -> None:
    # Nova's modules are half a million objects, which each full collection would visit.
    gc.freeze()
    # Placement checks its own schemas at each request.
    for validator in (jsonschema.Draft4Validator, jsonschema.validators.validator_for({})):
        validator.check_schema = _once_for_each_schema(validator.check_schema)


def _once_for_each_schema(check: Any) -> Any:
    cached = functools.cache(lambda text: check(json.loads(text)))
    return staticmethod(lambda schema, **_: cached(json.dumps(schema)))
