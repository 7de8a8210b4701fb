"""Strict validation: a field that the schema does not name is an error."""

import json
from functools import cache
from importlib.resources import files

import jsonschema
import kubernetes_validate
import yaml

KUBERNETES_VERSION = "1.32"
CRDS = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds"


def _closed(schema):
    if "properties" in schema:
        properties = {name: _closed(child) for name, child in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    return schema | {"items": _closed(schema["items"])} if "items" in schema else schema


@cache
def _dask_schema(kind):
    definition = yaml.load((CRDS / f"{kind.lower()}.yaml").read_text(), yaml.CSafeLoader)["spec"]
    (version,) = definition["versions"]
    schema = _closed(version["schema"]["openAPIV3Schema"])
    schema["properties"] |= {
        "apiVersion": {"const": f"{definition['group']}/{version['name']}"},
        "kind": {"const": definition["names"]["kind"]},
        "metadata": {"type": "object", "required": ["name"]},
    }
    return schema


@cache
def _validate_text(text):
    resource = json.loads(text)
    try:
        if resource["kind"].startswith("Dask"):
            jsonschema.Draft7Validator(_dask_schema(resource["kind"])).validate(resource)
        else:
            kubernetes_validate.validate(resource, KUBERNETES_VERSION, strict=True)
    except (jsonschema.ValidationError, kubernetes_validate.SchemaNotFoundError) as error:
        raise AssertionError(f"{resource['kind']} breaks its schema: {error.message}") from None


def validate_resource(resource):
    _validate_text(json.dumps(resource))
