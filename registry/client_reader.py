"""Reads the records as they are stored, through MLflow's client, by requests that do not load every version."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypeVar

from mlflow.entities.model_registry import ModelVersion
from mlflow.protos.model_registry_pb2 import ModelVersion as ModelVersionMessage
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.proto_json_utils import parse_dict
from mlflow.utils.rest_utils import http_request, verify_rest_response

from plantwatch.registry.connection import QUICK_SECONDS, Registry
from plantwatch.registry.errors import RegistryError, as_registry_error
from plantwatch.registry.records import Model, Version

PAGE = 1000
Found = TypeVar("Found")


@dataclass(frozen=True)
class ClientReader:
    registry: Registry

    def model(self) -> Model | None:
        client, name = self.registry.client, self.registry.name
        # To get a model by its name, the server loads all its versions. A search loads only the newest.
        named = [each for each in client.search_registered_models(self._filter) if each.name == name]
        found = named[0] if named else _unless_absent(lambda: client.get_registered_model(name))
        if found is None:
            return None
        if found.name != name:
            raise self._unusable()
        return Model(found.tags, {alias: int(number) for alias, number in found.aliases.items()})

    def holder(self, alias: str) -> Version | None:
        return self._version("get_model_version_by_alias", "registered-models/alias", alias=alias)

    def numbered(self, number: int) -> Version | None:
        return self._version("get_model_version", "model-versions/get", version=str(number))

    def newest(self) -> Version | None:
        return self._newest(self._filter)

    def newest_with(self, tag: str, value: str) -> Version | None:
        return self._newest(f"{self._filter} AND tags.{tag} = '{value}'")

    def all(self) -> Iterator[Version]:
        model, token = self.model(), None
        while model:
            page = self.registry.client.search_model_versions(self._filter, PAGE, ["version_number"], token)
            # Versions that were searched for come back without their aliases.
            yield from (_record(entry, model.aliases_of(int(entry.version))) for entry in page)
            if not (token := page.token):
                return

    @property
    def _filter(self) -> str:
        return f"name = '{self.registry.name}'"

    def _newest(self, condition: str) -> Version | None:
        found = self.registry.client.search_model_versions(condition, 1, ["version_number DESC"])
        return self.numbered(int(found[0].version)) if found else None

    def _version(self, method: str, path: str, **query: str) -> Version | None:
        """Ask by the client's `method`. A quick look-up on a server goes to the endpoint `path` instead."""
        if self.registry.is_quick and self.registry.registry_uri.startswith("http"):
            entry = _unless_absent(lambda: self._ask_once(path, **query))
        else:
            entry = _unless_absent(lambda: getattr(self.registry.client, method)(self.registry.name, **query))
        if entry is None:
            return None
        if not entry.version:
            raise self._unusable()
        return _record(entry, tuple(sorted(entry.aliases)))

    def _ask_once(self, path: str, **query: str) -> ModelVersion:
        """MLflow's client takes its retries and timeout from the environment, which all threads share."""
        endpoint, query = f"/api/2.0/mlflow/{path}", {"name": self.registry.name, **query}
        with as_registry_error(f"MLflow cannot open {self.registry.place}"):
            server = get_default_host_creds(self.registry.registry_uri)
            answer = http_request(server, endpoint, "GET", max_retries=0, timeout=QUICK_SECONDS, params=query)
            message = ModelVersionMessage()
            parse_dict(verify_rest_response(answer, endpoint).json().get("model_version", {}), message)
            return ModelVersion.from_proto(message)

    def _unusable(self) -> RegistryError:
        return RegistryError(f"An empty answer came from {self.registry.place}. A proxy may be in the way.")


def _unless_absent(request: Callable[[], Found]) -> Found | None:
    """The answer, or None if MLflow itself says that there is no such model, version or alias."""
    try:
        return request()
    except RegistryError as error:
        is_no_alias = error.code == "INVALID_PARAMETER_VALUE" and "alias" in str(error).lower()
        if error.code == "RESOURCE_DOES_NOT_EXIST" or is_no_alias:
            return None
        raise


def _record(entry: ModelVersion, aliases: tuple[str, ...]) -> Version:
    created = datetime.fromtimestamp(entry.creation_timestamp / 1000, UTC)
    description = entry.description or ""
    return Version(int(entry.version), aliases, created, entry.run_id or "", entry.tags, description)
