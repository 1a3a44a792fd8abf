"""The OpenAPI schema. Each route's errors and need of the token follow from its method and parameters."""

from typing import Any

from fastapi import FastAPI

from rb_distributed.programme.http.guard import OPEN_PATH

_ERROR = {
    "title": "Error",
    "type": "object",
    "properties": {"detail": {"type": "string"}},
    "required": ["detail"],
}
_MEANINGS = {
    401: "The bearer token is missing or wrong.",
    404: "There is no such arm or step.",
    408: "The body stopped arriving.",
    409: "The key was used for another request, or the step is not the last.",
    413: "The body is too large.",
    422: "The request is wrong, and nothing has changed.",
    503: "The disk or the actors failed.",
}


class DescribedApp(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            self.openapi_schema = _completed(super().openapi())
        return self.openapi_schema


def _completed(schema: dict[str, Any]) -> dict[str, Any]:
    components = schema["components"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["schemas"]["Error"] = _ERROR
    components["securitySchemes"] = {"HTTPBearer": {"type": "http", "scheme": "bearer"}}
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            codes = _route_errors(method, operation)
            if path != OPEN_PATH:
                codes.append(401)
                operation["security"] = [{"HTTPBearer": []}]
            for code in sorted(codes):
                operation["responses"][str(code)] = {"description": _MEANINGS[code], "content": content}
    return schema


def _route_errors(method: str, operation: dict[str, Any]) -> list[int]:
    codes = [408, 413, 422, 503]
    if operation.get("parameters"):
        codes.append(404)
    if method != "get":
        codes.append(409)
    return codes
